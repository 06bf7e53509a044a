# The Vivado project and its block design: the Zynq processor, one AXI DMA and one kernel.
#
#   processor ────── control ──┬── kernel registers
#                              └── DMA registers
#   processor HPn ── memory_n ──── kernel m_axi ports, DMA reads      DMA stream ── kernel
source options.tcl

# Each family's file names the processor's pins and parameters, and defines add_processor.
source [file join [file dirname [info script]] $family.tcl]

# Every clock and reset input, joined at the end.
set clocked {}
set reset {}

proc add_cell {vlnv name {settings {}}} {
    create_bd_cell -type ip -vlnv $vlnv $name
    configure $name $settings
}

proc configure {name settings} {
    set properties {}
    foreach {key value} $settings {
        lappend properties CONFIG.$key $value
    }
    if {[llength $properties]} {
        set_property -dict $properties [get_bd_cells $name]
    }
}

proc connect {from to} {
    connect_bd_intf_net [get_bd_intf_pins $from] [get_bd_intf_pins $to]
}

proc drive {source sinks} {
    foreach sink $sinks {
        connect_bd_net [get_bd_pins $source] [get_bd_pins $sink]
    }
}

proc add_interconnect {name masters slaves} {
    global clocked reset
    add_cell xilinx.com:ip:axi_interconnect:2.1 $name \
        [list NUM_SI [llength $masters] NUM_MI [llength $slaves]]
    lappend clocked $name/ACLK
    lappend reset $name/ARESETN
    foreach {side peers} [list S $masters M $slaves] {
        set index 0
        foreach peer $peers {
            set port $name/[format %s%02d $side $index]
            connect $peer ${port}_AXI
            lappend clocked ${port}_ACLK
            lappend reset ${port}_ARESETN
            incr index
        }
    }
}

# Linux has set the processor up by the time that an overlay loads, so the board's preset matters
# only for the size of memory and the fabric clock. Both are checked, and board files are optional.
proc select_board_files {} {
    global board_parts
    if {$board_parts eq ""} {
        return 0
    }
    set installed [lsort -dictionary [get_board_parts -quiet $board_parts]]
    if {[llength $installed]} {
        set_property board_part [lindex $installed end] [current_project]
    }
    return [expr {[llength $installed] > 0}]
}

proc processor_value {name} {
    return [get_property CONFIG.$name [get_bd_cells processor]]
}

proc refuse_processor {problem} {
    global board_parts
    if {$board_parts eq ""} {
        error "ERROR: $problem. Set processor_settings in the board's file."
    }
    error "ERROR: $problem. Install the board files $board_parts."
}

# The driver sets the real clock. Vivado must time the design at that or above, so where its PLL
# has no such divisor, this asks for the next faster clock.
proc set_clock {} {
    global clock_mhz asked_clock actual_clock
    for {set percent 100} {$percent <= 125} {incr percent} {
        configure processor [list $asked_clock [format %.6f [expr {$clock_mhz * $percent / 100}]]]
        set actual [processor_value $actual_clock]
        if {$actual >= 0.999 * $clock_mhz} {
            return
        }
    }
    refuse_processor "Vivado would time the design at $actual MHz, below $clock_mhz MHz"
}

proc check_memory {} {
    global memory_bytes last_address
    if {[processor_value $last_address] < $memory_bytes - 1} {
        refuse_processor "The design would reach only a part of the board's memory"
    }
}

proc map_registers {segment address} {
    global address_range
    assign_bd_address -offset $address -range $address_range \
        -target_address_space [get_bd_addr_spaces processor/Data] [get_bd_addr_segs $segment]
}

# In batch mode Vivado does not look where its Store installs board files.
if {[llength $board_files]} {
    set_param board.repoPaths [concat [get_param board.repoPaths] $board_files]
}
create_project -force overlay vivado -part $part
set_property ip_repo_paths [list [file normalize kernel/solution/impl/ip]] [current_project]
update_ip_catalog
create_bd_design overlay

add_processor [select_board_files]
configure processor $processor_settings
set_clock
check_memory
add_cell xilinx.com:ip:proc_sys_reset:5.0 resets
add_cell $dma_vlnv $dma $dma_settings
add_cell $kernel_vlnv $kernel
lappend clocked resets/slowest_sync_clk $dma/s_axi_lite_aclk $dma/m_axi_mm2s_aclk $kernel/ap_clk
lappend reset $dma/axi_resetn

connect $dma/M_AXIS_MM2S $kernel/$stream_port
add_interconnect control processor/$master_port [list $kernel/$control_port $dma/S_AXI_LITE]
dict for {port masters} $memory_ports {
    add_interconnect memory_$port $masters processor/[format $memory_port $port]
}

drive processor/$clock_pin $clocked
drive processor/$reset_pin resets/ext_reset_in
drive resets/peripheral_aresetn $reset
# The DMA's soft reset also resets the kernel. That is how the driver stops one that has stalled.
drive $dma/mm2s_prmry_reset_out_n $kernel/ap_rst_n

map_registers $kernel/$control_port/Reg $kernel_address
map_registers $dma/S_AXI_LITE/Reg $dma_address
# What is left is each master's view of the memory.
assign_bd_address

validate_bd_design
save_bd_design
set design [get_files overlay.bd]
generate_target all $design
add_files -norecurse [make_wrapper -files $design -top]
set_property top overlay_wrapper [current_fileset]
update_compile_order -fileset sources_1
file copy -force vivado/overlay.gen/sources_1/bd/overlay/hw_handoff/overlay.hwh overlay.hwh
close_project
