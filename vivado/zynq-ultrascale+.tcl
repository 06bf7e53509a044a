# The processor of a Zynq UltraScale+, for block_design.tcl.
set master_port M_AXI_HPM0_FPD
set memory_port S_AXI_HP%d_FPD
set clock_pin pl_clk0
set reset_pin pl_resetn0
set asked_clock PSU__CRL_APB__PL0_REF_CTRL__FREQMHZ
set actual_clock PSU__CRL_APB__PL0_REF_CTRL__ACT_FREQMHZ
set last_address PSU_DDR_RAM_HIGHADDR

proc add_processor {has_preset} {
    global memory_ports clocked fan_pin
    # Its version changes with Vivado's. Without one, Vivado takes the one that it has.
    add_cell xilinx.com:ip:zynq_ultra_ps_e processor
    if {$has_preset} {
        apply_bd_automation -rule xilinx.com:bd_rule:zynq_ultra_ps_e \
            -config {apply_board_preset 1} [get_bd_cells processor]
    }

    # A port that a preset enables would be left without a clock.
    set settings [list PSU__USE__M_AXI_GP0 1 PSU__USE__M_AXI_GP1 0 PSU__USE__M_AXI_GP2 0 \
        PSU__FPGA_PL0_ENABLE 1 PSU__USE__FABRIC__RST 1 PSU__CRL_APB__PL0_REF_CTRL__SRCSEL IOPLL]
    lappend clocked processor/maxihpm0_fpd_aclk
    foreach port [dict keys $memory_ports] {
        # The parameters count two other ports before HP0. pynq sets the width at each load.
        set number [expr {$port + 2}]
        lappend settings PSU__USE__S_AXI_GP$number 1 PSU__SAXIGP${number}__DATA_WIDTH 64
        lappend clocked processor/saxihp${port}_fpd_aclk
    }
    configure processor $settings
    if {$fan_pin ne ""} {
        add_fan $fan_pin
    }
}

# Linux sets a Kria's fan with the third output of timer 0, which only the fabric can take to its pin.
proc add_fan {pin} {
    configure processor {
        PSU__TTC0__PERIPHERAL__ENABLE 1 PSU__TTC0__WAVEOUT__ENABLE 1 PSU__TTC0__WAVEOUT__IO EMIO
    }
    add_cell xilinx.com:ip:xlslice:1.0 fan {DIN_WIDTH 3 DIN_FROM 2 DIN_TO 2}
    drive processor/emio_ttc0_wave_o fan/Din
    create_bd_port -dir O fan_en_b
    connect_bd_net [get_bd_pins fan/Dout] [get_bd_ports fan_en_b]

    set constraints [open fan.xdc w]
    puts $constraints "set_property -dict {PACKAGE_PIN $pin IOSTANDARD LVCMOS33 SLEW SLOW DRIVE 4}\
        \[get_ports fan_en_b*\]"
    close $constraints
    add_files -fileset constrs_1 fan.xdc
}
