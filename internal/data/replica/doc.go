// Package replica keeps the copies of the documents alike: on standbys, witnesses and managed
// nodes. Package documents stores one copy; this one decides what goes into it.
//
// A write starts in write.go. In pair mode the active sends it to its standbys while it syncs its
// own disk. In quorum mode raft orders it (raft.go), and each voter applies it (machine.go).
//
// A copy that has missed writes is found by the summaries in the heartbeats, and mended by a
// reconcile: an exchange in which one member pulls from another, and decides about its own copy
// only. The rules are in decide.go, and the two sides in receive.go and send.go. One link to each
// peer (link.go) starts the exchanges when schedule.go says so, and inbound.go answers them.
// Managed nodes use the same exchange, read-only (node.go).
package replica
