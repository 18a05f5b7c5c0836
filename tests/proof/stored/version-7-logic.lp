Minimize
 -3 x - 4 y - 2 z - w + b + [ 2 x^2 + 2 y^2 + 2 z^2 ] / 2
Subject To
 first: 2 x - y <= 9
 second: 2 y - x <= 3
 on: b = 1 -> w <= 4
 off: b = 0 -> w + x <= 1
Bounds
 -1 <= z <= 3
Binary
 b
SOS
 near: S2:: x:1 z:2 y:3
End
