load $1/active.dat
star mass=0.8 mass_error=0.04 radius=0.75
planet add P=5.8 tc=2459501.45
fix b.P b.tc b.e=0
gp quasiperiodic P=24
fit
keep exact
gp matern32
fit
keep smooth
gp mep P=24
rednoise shared
fix red.tau=0.5
fit
outliers
residuals
curve from=2459600 to=2459604 step=1
periodogram pmin=2 pmax=4
show paper
show
