\ SCIP STATISTICS
\   Problem name     : model
\   Variables        : 5 (2 binary, 1 integer, 0 implicit integer, 2 continuous)
\   Constraints      : 4
Maximize
 Obj: +1 quadobjvar +5
Subject to
 quadobj: +1 quadobjvar -3 a +2 b -1 k +0.5 y + [ -5 a * b +2 a * k +1 y * y ] <= +0
 c2_lhs: +1 a +1 b +1 k >= +1
 c2_rhs: +1 a +1 b +1 k <= +3
 c3: +1 a -1 y >= -1.5
 c4: +1 k +2 b +1 y = +4
Bounds
 0 <= a <= 1
 0 <= b <= 1
 -2 <= k <= 5
 y free
 quadobjvar free
Binaries
 a b
Generals
 k
End
