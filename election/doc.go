// Package election decides which supervisor is active, by a multi-criterion
// bully election: the best supervisor that lives gets the role.
//
// In the textbook's bully election the best is the one with the highest id.
// Here [Decide] ranks candidates by a list of criteria, of which the id is the
// last. The textbook has three messages, and here there is one: a [Beat] carries
// its sender's whole state, criteria included. Each member acts on the last one
// that it has from each peer, so it knows without asking whether a better
// supervisor lives, and a lost, repeated or reordered message needs no handling
// of its own. And the winner does not simply announce itself. It waits for the
// old active to let go, or else for votes and checks that rule that one out.
//
// A [Machine] is one member's part in this. To read it, begin at [Machine.Step]
// and follow the step of each phase:
//
//	Standby              standby.go, with the checks before a takeover in exclusion.go
//	Claiming, Preparing  claim.go
//	Active               active.go, with duties.go, switchover.go and merge.go
//	Releasing            release.go
//	Parked               parking.go
//
// phase.go has the transitions, and timing.go the waits. The fields of Machine
// list the parts that hold the state. docs/architecture.md defines the words.
//
// The package is pure: it has no clock, socket, file or goroutine. A caller
// passes in what happened, calls Step, and carries out the [Output].
package election
