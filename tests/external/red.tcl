# ns red.tcl FLOWS SECONDS: the dumbbell of red.rs on ns-2, with RED as its paper defines it.
# Prints the packets that crossed the bottleneck, those that it dropped, and its mean queue.
lassign $argv flows seconds
set ns [new Simulator]
foreach {name value} {
    bytes_ false  queue_in_bytes_ false  wait_ false  gentle_ true
    thresh_ 5  maxthresh_ 15  linterm_ 10  q_weight_ 0.002
} { Queue/RED set $name $value }
# singledup_ is limited transmit, which RFC 6675 has too.
foreach {name value} {packetSize_ 1000  window_ 64  windowInit_ 1  singledup_ 1  minrto_ 1.0  rtxcur_init_ 1.0} {
    Agent/TCP set $name $value
}

set left [$ns node]
set right [$ns node]
$ns duplex-link $left $right 10Mb 20ms RED
$ns queue-limit $left $right 101
set queue [$ns monitor-queue $left $right ""]
for {set flow 0} {$flow < $flows} {incr flow} {
    set host [$ns node]
    $ns duplex-link $host $left 100Mb [expr {1000 + 1370 * $flow}]us DropTail
    set tcp [$ns create-connection TCP/Sack1 $host TCPSink/Sack1 $right $flow]
    $ns at [expr {0.1 * $flow}] "[$tcp attach-app FTP] start"
}

set samples 0
set waiting 0
for {set tenth 50} {$tenth < 10 * $seconds} {incr tenth} {
    $ns at [expr {0.1 * $tenth}] {incr ::samples; incr ::waiting [$::queue set pkts_]}
}
$ns at $seconds {
    puts "[$::queue set pdepartures_] [$::queue set pdrops_] [expr {double($::waiting) / $::samples}]"
    exit 0
}
$ns run
