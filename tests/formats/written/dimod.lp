Minimize
 obj: - 3 a + 2 b - 1 k + 0.5 y + [ - 10 b * a + 4 k * a + 2 y * y ]/2 - 5 

Subject To 
 r0: + 1 a + 1 b + 1 k  >= 1.0
 r1: + 1 a + 1 b + 1 k  <= 3.0
 r2: + 1 a - 1 y  >= -1.5
 r3: + 1 k + 2 b + 1 y  = 4.0

Bounds
 -2.0 <= k <= 5.0
 -50.0 <= y <= 50.0

Binary
 a b
General
 k y
End