# Stands in for vitis_hls and vivado: it runs the real script, and leaves what the tools would.
# Usage: tclsh mock_tools.tcl ARGUMENTS... SCRIPT. Variables named MOCK_* plant failures.

proc mock {name default} {
    expr {[info exists ::env(MOCK_$name)] ? $::env(MOCK_$name) : $default}
}

proc leave {path text} {
    file mkdir [file dirname $path]
    set file [open $path w]
    puts $file $text
    close $file
}

proc unknown {args} {}

proc add_files {args} {
    set path [lindex $args [string equal [lindex $args 0] -tb]]
    if {$path eq "-fileset"} {
        set path [lindex $args end]
    }
    if {$path ne "-norecurse" && ![file exists $path]} {
        error "ERROR: cannot find $path"
    }
}

proc csim_design {args} {
    puts "INFO: \[SIM 211-1\] CSim done with [mock CSIM_ERRORS 0] errors."
}

# A constant of the generated config.h, or 0 if the kernel has none.
proc constant {name} {
    set file [open source/config.h]
    set found [regexp "k$name = (\\d+)u" [read $file] -> value]
    close $file
    expr {$found ? $value : 0}
}

proc csynth_design {} {
    puts [mock SYNTHESIS "INFO: \[HLS 200-1470\] Pipelining result : Target II = 1,\
        Final II = [mock INTERVAL 1], Depth = 5, loop 'accumulate'"]
    set report kernel/solution/syn/report/csynth.xml
    leave $report "<profile><AreaEstimates>
        <Resources><BRAM_18K>[mock BRAM 70]</BRAM_18K><URAM>0</URAM></Resources>
        <AvailableResources><BRAM_18K>280</BRAM_18K><URAM>0</URAM></AvailableResources>
        </AreaEstimates></profile>"
    if {[mock REPORT ""] ne ""} {
        file copy -force $::env(MOCK_REPORT) $report
    }
}

proc cosim_design {args} {
    after [mock COSIM_MILLISECONDS 0]
    puts [mock COSIM_LOG ""]
    puts "INFO: \[COSIM 212-1000\] *** C/RTL co-simulation finished: [mock COSIM PASS] ***"
}

proc set_param {name value} {
    puts "$name = $value"
}

# The error of the implementation run: one that was planted, or that of a design beyond the part.
proc run_error {} {
    set lanes [constant Lanes]
    foreach {cells used available} [list \
        "Slice LUTs" $lanes [mock LANES $lanes] \
        [expr {[constant UramTables] ? "URAM288" : "RAMB36/FIFO"}] \
        [constant TableWords] [mock TABLE_WORDS [constant TableWords]] \
    ] {
        if {$used > $available} {
            return "ERROR: \[DRC UTLZ-1\] Resource utilization: $cells over-utilized in Top Level\
                Design (This design requires $used of such cell types but only $available\
                compatible sites are available in the target device.)"
        }
    }
    mock RUN_ERROR ""
}

proc export_design {args} {
    leave kernel/solution/impl/ip/component.xml ""
}

proc generate_target {args} {
    set folder vivado/overlay.gen/sources_1/bd/overlay/hw_handoff
    file mkdir $folder
    file copy -force $::env(MOCK_HWH) $folder/overlay.hwh
}

# A run of one IP that has failed blocks every later launch, until it is reset.
set failed_run vivado/overlay.runs/overlay_kernel_0_synth_1

proc get_runs {args} {
    if {![string match *\\** [lindex $args end]]} {
        return [lindex $args end]
    }
    lmap path [glob -nocomplain vivado/overlay.runs/[lindex $args end]] {file tail $path}
}

proc reset_run {name} {
    file delete -force vivado/overlay.runs/$name
}

proc launch_runs {args} {
    if {[file exists $::failed_run]} {
        error "ERROR: Failed to launch run 'impl_1': a failed run needs to be reset."
    }
    if {[mock IP_ERROR ""] ne ""} {
        leave $::failed_run/runme.log $::env(MOCK_IP_ERROR)
        error "ERROR: 'wait_on_runs' failed due to earlier errors."
    }
    leave vivado/overlay.runs/impl_1/runme.log [run_error]
    leave vivado/overlay.runs/impl_1/overlay_wrapper.bit "no bitstream, for the [mock PART {}]"
}

proc report_utilization {flag path} {
    leave $path "| Slice LUTs | 26600 | 0 | 0 | 53200 | 50.00 |"
}

proc get_timing_paths {flag kind args} {
    return $kind
}

proc set_property {args} {
    regexp {FREQMHZ ([\d.]+)} $args -> ::asked_mhz
}

# As Vivado does, it takes the fastest clock of the PLL that is not above the one asked for.
proc actual_clock {} {
    set pll [mock PLL_MHZ 1000]
    set actual [expr {$pll / ceil($pll / $::asked_mhz - 0.001)}]
    puts "timed at $actual MHz"
    return $actual
}

proc get_property {name object} {
    switch -glob -- $name:$object {
        *FREQMHZ:* { return [mock MHZ [actual_clock]] }
        *HIGHADDR:* { return [mock HIGH_ADDRESS 0xFFFFFFFF] }
        PROGRESS:overlay_* { return 0% }
        PROGRESS:* { return [expr {[run_error] eq "" ? "100%" : "50%"}] }
        SLACK:max { return [mock SETUP 0.25] }
        SLACK:min { return [mock HOLD 0.02] }
    }
}

puts "****** A mock tool v[mock RELEASE 2024.1]"
if {"-version" in $argv || "--version" in $argv} {
    exit
}
source options.tcl
set calls [open calls.txt a]
puts $calls $stage
close $calls
if {"-source" in $argv && "-notrace" ni $argv} {
    # As Vivado does, it copies the script into the log.
    puts [regsub -all -line ^ [read [open [lindex $argv end]]] "# "]
}
source [lindex $argv end]
