* Source:     Pyomo MPS Writer
* Format:     Free MPS
*
NAME unknown
OBJSENSE
 MAX
ROWS
 N  profit
 G  r_l_span_
 L  r_u_span_
 G  c_l_room_
 E  c_e_total_
 E  c_e_ONE_VAR_CONSTANT
COLUMNS
     a profit 3
     a r_l_span_ 1
     a r_u_span_ 1
     a c_l_room_ 1
     b profit -2
     b r_l_span_ 1
     b r_u_span_ 1
     b c_e_total_ 2
     k profit 1
     k r_l_span_ 1
     k r_u_span_ 1
     k c_e_total_ 1
     y profit -0.5
     y c_l_room_ -1
     y c_e_total_ 1
     ONE_VAR_CONSTANT profit 5
     ONE_VAR_CONSTANT c_e_ONE_VAR_CONSTANT 1
RHS
     RHS r_l_span_ 1
     RHS r_u_span_ 3
     RHS c_l_room_ -1.5
     RHS c_e_total_ 4
     RHS c_e_ONE_VAR_CONSTANT 1
BOUNDS
 BV BOUND a
 BV BOUND b
 LI BOUND k -2
 UI BOUND k 5
 FR BOUND y
QUADOBJ
     a b 5
     a k -2
     y y -2
ENDATA
