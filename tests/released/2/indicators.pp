load $1/active.dat
star mass=0.8 mass_error=0.04
planet add P=5.8 tc=2459501.45
fix b.e=0
gp mep P=24 indicators=fwhm
fit
outliers remove=yes
periodogram pmin=2 pmax=10
periodogram kepler pmin=7 pmax=9 emax=0.5
interval b.K
residuals
phase b
simulate
montecarlo fit trials=4
show
