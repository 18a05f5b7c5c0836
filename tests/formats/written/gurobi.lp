\ LP format - for model browsing. Use MPS format to capture full model detail.
Maximize
  3 a[0,1] - 2 b + k - 0.5 y + 5 Constant + [ 10 a[0,1] * b - 4 a[0,1] * k
   - 2 y ^2 ] / 2 
Subject To
 span[0]: a[0,1] + b + k + Rgspan[0] = 3
 R1: a[0,1] - y >= -1.5
 R2: 2 b + k + y = 4
Bounds
\ Note: variable lower bounds are 0 unless specified otherwise
 -2 <= k <= 5
 y free
 Rgspan[0] <= 2
 Constant = 1
Binaries
 a[0,1] b
Generals
 k
End
