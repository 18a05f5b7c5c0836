Minimize
 obj:
  + 4 x1 + 7 x2 - 2 x3 + 3 x4
  + 0 x5 - 3 x6 + 2 x7 - 1 x8
  + 2 x9 + 1 x10 - 2 x11
  + [
  - 4 x1 * x2 - 4 x1 * x3 - 4 x1 * x4 - 4 x1 * x5
  + 4 x1 * x6 + 4 x1 * x7 + 4 x1 * x8 - 4 x1 * x9
  - 4 x1 * x10 - 4 x1 * x11 - 4 x2 * x3 - 4 x2 * x4
  - 4 x2 * x5 + 4 x2 * x6 + 4 x2 * x7 - 4 x2 * x8
  - 4 x2 * x9 - 4 x2 * x10 - 4 x2 * x11 - 4 x3 * x4
  + 4 x3 * x5 + 4 x3 * x6 - 4 x3 * x7 + 4 x3 * x8
  + 4 x3 * x9 + 4 x3 * x10 + 4 x3 * x11 + 4 x4 * x5
  + 4 x4 * x6 - 4 x4 * x7 + 4 x4 * x8 - 4 x4 * x9
  - 4 x4 * x10 + 4 x4 * x11 + 4 x5 * x6 + 4 x5 * x7
  + 4 x5 * x8 - 4 x5 * x9 - 4 x5 * x10 - 4 x5 * x11
  - 4 x6 * x7 - 4 x6 * x8 - 4 x6 * x9 + 4 x6 * x10
  + 4 x6 * x11 - 4 x7 * x8 - 4 x7 * x9 + 4 x7 * x10
  - 4 x7 * x11 + 4 x8 * x9 - 4 x8 * x10 + 4 x8 * x11
  + 4 x9 * x10 + 4 x9 * x11 + 4 x10 * x11
  ] / 2
Subject To
 r1:
  + 1 x1 + 2 x2 + 3 x3 + 1 x4
  + 2 x5 + 3 x6 + 1 x7 + 2 x8
  + 3 x9
  <= 9
 r1_low:
  + 1 x1 + 2 x2 + 3 x3 + 1 x4
  + 2 x5 + 3 x6 + 1 x7 + 2 x8
  + 3 x9
  >= 7
 r2:
  + 2 x4 + 2 x5 + 2 x6 + 2 x7
  + 1 x10 + 1 x11
  = 3
Bounds
Binaries
  x1 x2 x3 x4
  x5 x6 x7 x8
  x9 x10 x11
End
