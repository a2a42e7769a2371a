# Find the planets of one star:  planetpack scripts/search.pp FILE
# Or of many:                    survey stars/*.sys script=scripts/search.pp out=planets.dat
load $1
search
