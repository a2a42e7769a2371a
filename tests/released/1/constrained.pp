load $1/eccentric.csv
star mass=0.9 mass_error=0.05
planet add P=71.3 K=42 e=0.8 omega=250 tp=2459510
planet add P=19.3 K=3.5 tc=2459505
fix c.P=19.3 c.e=0 b.msini=0.48
fix c.tc=2459504.8 south.jitter=1
show correlations
fit
