// Package quorum keeps one ordered, durable log among the supervisors and
// witnesses of a cluster, on hashicorp/raft. It orders writes to documents. It
// does not decide who is active: being raft leader is no lease.
//
// Raft assumes that somebody tells it who the members are, that a member never
// forgets, and that a disk never fails. Most of this package lifts those limits:
//
//   - Each member polls the others for a report (report.go), and decides by fixed
//     rules whether to found a raft group, join one or wait (placement.go). Every
//     group has an identity, and raft's messages never cross between groups.
//   - The leader changes the voters once most are configured alike (membership.go).
//   - A member that has lost its log first learns how far the group had come, its
//     floor, and votes for no candidate that is behind that point.
//   - After a disk fault the running raft is silenced and discarded, and another
//     is started once the disk works (diskfaults.go).
//   - When the majority is gone for good, an operator has one member begin the next
//     generation of the group (recover.go).
//
// Where to read:
//
//	group.go, status.go   the API, and what it tells the operator
//	controller.go         the loop that polls, joins, and starts and stops raft
//	instance.go, term.go  one run of raft, and its leader's work
//
// A write goes from propose.go by request.go to the leader (leader.go), into
// raft, and on every member by fsm.go to machines.go.
//
// Raft's network is transport.go (sending) and server.go with receive.go
// (receiving), in the format of wire.go. Its disk is store.go and
// snapshotstore.go, laid out as directory.go says.
package quorum
