seed 7
load $1/eccentric.csv
star mass=0.9 mass_error=0.05
planet add P=71.3 K=42 e=0.8 omega=250 tp=2459510
fit
keep one
planet add P=19.3 K=3.5 tc=2459505
fit
keep two
compare one two
trend 1
fit
keep sloped
compare two sloped
montecarlo compare two sloped trials=10
split north at=2459300
fit
