\ENCODING=ISO-8859-1
\Problem name: 

Maximize
 obj1: 3 a - 2 b + k - 0.5 y + [ 10 a * b - 4 a * k - 2 y ^2 ] / 2 + 5
Subject To
 c1: a + b + k - Rgc1  = 1
 c2: a - y >= -1.5
 c3: 2 b + k + y  = 4
Bounds
 0 <= a <= 1
 0 <= b <= 1
-2 <= k <= 5
      y Free
 0 <= Rgc1 <= 2
Binaries
 a  b 
Generals
 k 
End
