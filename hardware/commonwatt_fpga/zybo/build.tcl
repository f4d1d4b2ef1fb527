# Builds the bitstream for a Zybo Z7-10:  vivado -mode batch -source build.tcl
# It needs Digilent's board files. It has never been run: see docs/explanation/fpga.md.

set here [file dirname [file normalize [info script]]]
set board [lindex [get_board_parts -quiet -latest_file_version *:zybo-z7-10:*] 0]
if {$board eq ""} {
    error "No board files for the Zybo Z7-10: install them from the Vivado Store."
}

create_project -force commonwatt [file join $here vivado] -part xc7z010clg400-1
set_property board_part $board [current_project]
add_files [glob -directory $here *.v]
add_files -fileset constrs_1 [list [file join $here zybo_z7.xdc]]
update_compile_order -fileset sources_1

create_bd_design system
set arm [create_bd_cell -type ip -vlnv xilinx.com:ip:processing_system7:5.5 arm]
apply_bd_automation -rule xilinx.com:bd_rule:processing_system7 \
    -config {make_external "FIXED_IO, DDR" apply_board_preset "1"} $arm
set_property -dict {CONFIG.PCW_USE_M_AXI_GP0 1 CONFIG.PCW_FPGA0_PERIPHERAL_FREQMHZ 100} $arm

create_bd_cell -type module -reference zybo_z7_top auction
apply_bd_automation -rule xilinx.com:bd_rule:axi4 \
    -config {Master "/arm/M_AXI_GP0" Clk "Auto"} [get_bd_intf_pins auction/s_axi]
connect_bd_net [get_bd_pins auction/led] [create_bd_port -dir O -from 3 -to 0 led]
set segment [get_bd_addr_segs -of_objects [get_bd_addr_spaces arm/Data]]
set_property offset 0x43C00000 $segment
set_property range 1M $segment
validate_bd_design
save_bd_design

add_files [list [make_wrapper -top -files [get_files system.bd]]]
set_property top system_wrapper [current_fileset]
launch_runs impl_1 -to_step write_bitstream
wait_on_run impl_1

open_run impl_1
report_utilization -file [file join $here utilization.txt]
report_timing_summary -file [file join $here timing.txt]
if {[get_property SLACK [get_timing_paths -setup]] < 0} {
    error "The design misses 100 MHz: see timing.txt, and export it with fewer --cores."
}
write_hw_platform -fixed -force -include_bit [file join $here commonwatt.xsa]
