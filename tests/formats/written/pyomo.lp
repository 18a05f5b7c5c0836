\* Source Pyomo model name=unknown *\

max 
profit:
+5 ONE_VAR_CONSTANT
+3 a
-2 b
+1 k
-0.5 y
+ [
+10 a * b
-4 a * k
-2 y ^ 2
] / 2

s.t.

r_l_span_:
+1 a
+1 b
+1 k
>= 1

r_u_span_:
+1 a
+1 b
+1 k
<= 3

c_l_room_:
+1 a
-1 y
>= -1.5

c_e_total_:
+2 b
+1 k
+1 y
= 4

bounds
   1 <= ONE_VAR_CONSTANT <= 1
   0 <= a <= 1
   0 <= b <= 1
   -2 <= k <= 5
   -inf <= y <= +inf
general
  k
binary
  a
  b
end
