# The processor of a Zynq-7000, for block_design.tcl.
set master_port M_AXI_GP0
set memory_port S_AXI_HP%d
set clock_pin FCLK_CLK0
set reset_pin FCLK_RESET0_N
set asked_clock PCW_FPGA0_PERIPHERAL_FREQMHZ
set actual_clock PCW_ACT_FPGA0_PERIPHERAL_FREQMHZ
set last_address PCW_DDR_RAM_HIGHADDR

proc add_processor {has_preset} {
    global memory_ports clocked
    add_cell xilinx.com:ip:processing_system7:5.5 processor
    apply_bd_automation -rule xilinx.com:bd_rule:processing_system7 -config [list \
        make_external "FIXED_IO, DDR" apply_board_preset $has_preset Master Disable Slave Disable \
    ] [get_bd_cells processor]

    set settings [list PCW_USE_M_AXI_GP0 1 PCW_EN_CLK0_PORT 1 PCW_EN_RST0_PORT 1]
    lappend clocked processor/M_AXI_GP0_ACLK
    foreach port [dict keys $memory_ports] {
        # pynq leaves an HP port as wide as the boot loader made it, which is 64 bits.
        lappend settings PCW_USE_S_AXI_HP$port 1 PCW_S_AXI_HP${port}_DATA_WIDTH 64
        lappend clocked processor/S_AXI_HP${port}_ACLK
    }
    configure processor $settings
}
