# gnuplot -c scripts/phase.gp TABLE PICTURE.svg
# TABLE comes from phase with out=. Its column 7 is the residual.
set terminal svg size 800,450 noenhanced background "white"
set output ARG2
set xlabel "Phase from conjunction"
set ylabel "Radial velocity (m/s)"
plot ARG1 using 1:2:3 with yerrorbars pointtype 7 pointsize 0.5 title "data", \
     ARG1 using 1:($2 - $7) with lines title "model"
