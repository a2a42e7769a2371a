load $1/resonant.dat
star mass=0.5
search max=2 pmin=10
dynamics nbody
fit
free inc
fit
integrate years=2 step=1
integrate years=1 step=1 systems=2
show
