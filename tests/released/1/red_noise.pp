load $1/eccentric.csv
star mass=0.9 mass_error=0.05
planet add P=71.3 K=42 e=0.8 omega=250 tp=2459510
rednoise shared
fit
keep shared
periodogram pmin=15 pmax=25
residuals
rednoise off
rednoise north south
fix north.red.tau=5 south.red.tau=3
fit
