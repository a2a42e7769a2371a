load $1/eccentric.csv
star mass=0.9 mass_error=0.05
planet add P=71.3 K=42 e=0.8 omega=250 tp=2459510
fit
periodogram pmin=10
periodogram kepler pmin=15 pmax=25 emax=0.5
gls pmin=10
gls kepler pmin=15 pmax=25 emax=0.5
window
powermap pmin=15 pmax=25
bayes circular pmin=10
periodset pmin=10 trials=125
design randomize pmin=10 trials=125 simulations=2 steps=1
planet add P=19.3 K=3.5 tc=2459505
fit
show data
residuals
phase c
curve from=2460000 to=2460010
schedule from=2460300 to=2460400 for=b.P
interval b.K c.P
contour b.e=0.78:0.82:3 b.K=40:44:3
simulate
montecarlo fit trials=20
montecarlo periodogram pmin=50 trials=10
show
