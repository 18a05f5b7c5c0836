Maximize
 profit: 3 a - 2 b + k + 5 Constant + [ 10 a * b - 4 a * k - 2 y ^2 ] / 2
Subject To
 span: a + b + k + slack = 3
 total: k + 2 b + 3 y = 4
Bounds
 -2 <= k <= 5
 y <= 0.9
 Constant = 1
Binaries
 a b
Generals
 k
End
