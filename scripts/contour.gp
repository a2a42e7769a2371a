# gnuplot -c scripts/contour.gp TABLE PICTURE.svg
# TABLE comes from contour in two parameters with out=. The levels of Z are those at which
# 1 - exp(-Z) is 68.3%, 95.4% and 99.73%.
set terminal svg size 650,550 noenhanced background "white"
set output ARG2
set view map
unset surface
set contour base
set cntrparam levels discrete 1.148, 3.090, 5.915
splot ARG1 using 1:2:3 with lines title "Z"
