Minimize
 obj:
  - 21 x1 - 38 x2 - 33 x3 - 49 x4
  - 17 x5 - 9 x6
  + [
  + 8 x1 ^2 + 2 x1 * x2 + 10 x2 ^2 + 2 x2 * x3
  + 12 x3 ^2 + 2 x3 * x4 + 8 x4 ^2 + 2 x4 * x5
  + 10 x5 ^2 + 2 x5 * x6 + 4 x6 ^2
  ] / 2
Subject To
 r1:
  + 2 x1 + 3 x2 + 1 x3 + 2 x4
  + 1 x5 + 1 x6
  <= 23
Bounds
 0 <= x1 <= 9
 0 <= x2 <= 9
 0 <= x3 <= 9
 0 <= x4 <= 9
 0 <= x5 <= 9
 0 <= x6 <= 9
Generals
  x1 x2 x3 x4
  x5
End
