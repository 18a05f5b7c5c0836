Minimize
 cost: - 70.3 k + 9.1 m + [ 4 k ^2 + 4 k * m + 6 m ^2 + 80 u ^2 + 120 v ^2 + 170 w ^2 - 6 n ^2 ] / 2 + 5 s
Subject To
 whole: u + v + w + s = 1
 on_u: u - a <= 0
 on_v: v - b <= 0
 on_w: w - c <= 0
 two: a + b + c <= 2
 link: n + s <= 2.1
Bounds
 k free
 m free
 0.15 <= s <= 0.2
 n <= 3
Binaries
 a b c
Generals
 k m n
Semi-Continuous
 s
End
