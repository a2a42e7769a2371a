# gnuplot -c scripts/periodogram.gp TABLE PICTURE.svg
# TABLE comes from periodogram or gls with out=.
set terminal svg size 800,450 noenhanced background "white"
set output ARG2
set logscale x
set xlabel "Period (d)"
set ylabel "Power"
plot ARG1 using 2:3 with lines notitle
