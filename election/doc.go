// Package election decides which supervisor is active.
//
// [Decide] ranks candidates by the criteria. A [Machine] is one member's part
// in the protocol around it: damping, the gate of features and vetoes, the
// handover, the checks before a takeover, and the lease.
//
// The protocol has one message. A [Beat] carries its sender's whole state, and
// each member acts on the last one it has from each peer, so a lost, repeated
// or reordered message needs no handling of its own.
//
// The package is pure: it has no clock, socket, file or goroutine. The agent
// and the simulator both drive it in the same way: pass in what happened, call
// [Machine.Step], and carry out the [Output].
package election
