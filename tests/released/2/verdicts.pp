load $1/active.dat
search
inject trials=100 pmin=2 pmax=50
keep spotted
planet remove b
gp off
unload active
load $1/eccentric.csv
star mass=0.9
search
show
