# Synthesis, placement and routing of the project that block_design.tcl made.
# Leaves overlay.bit, the reports, and the worst slacks in slack.txt, for the build to judge.
source options.tcl

proc worst_slack {kind} {
    set paths [get_timing_paths -delay_type $kind -max_paths 1 -nworst 1]
    if {![llength $paths]} {
        error "The design has no timed path."
    }
    return [get_property SLACK [lindex $paths 0]]
}

# The project refers to its board's files.
if {[llength $board_files]} {
    set_param board.repoPaths [concat [get_param board.repoPaths] $board_files]
}
open_project vivado/overlay.xpr
# Each IP is synthesised in a run of its own, and one that failed or was interrupted blocks the rest.
foreach run [get_runs -quiet overlay_*_synth_1] {
    if {[get_property PROGRESS $run] ne "100%" || [string match *ERROR* [get_property STATUS $run]]} {
        reset_run $run
    }
}
reset_run synth_1
set_property strategy $strategy [get_runs impl_1]
launch_runs impl_1 -to_step write_bitstream -jobs $jobs
wait_on_run impl_1
if {[get_property PROGRESS [get_runs impl_1]] ne "100%"} {
    error "Implementation failed: [get_property STATUS [get_runs impl_1]]"
}

open_run impl_1
report_utilization -file utilization.rpt
report_timing_summary -max_paths 10 -file timing.rpt
set slacks [open slack.txt w]
puts $slacks "setup [worst_slack max]"
puts $slacks "hold [worst_slack min]"
close $slacks
file copy -force vivado/overlay.runs/impl_1/overlay_wrapper.bit overlay.bit
close_project
