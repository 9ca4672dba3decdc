package election

// An Obstacle keeps a supervisor from taking the role, or an active from starting
// its duties. Its number is on the wire.
type Obstacle uint8

// The obstacles.
const (
	NoObstacle    Obstacle = 0
	NotAllowed    Obstacle = 1
	Stopping      Obstacle = 2
	NoMajority    Obstacle = 3
	Lagging       Obstacle = 4
	Isolated      Obstacle = 5
	Vetoed        Obstacle = 6
	FailoverOff   Obstacle = 7
	Booting       Obstacle = 8
	Outranked     Obstacle = 9
	Pausing       Obstacle = 10
	Checking      Obstacle = 11
	Answered      Obstacle = 12
	Unconfirmed   Obstacle = 13
	Fencing       Obstacle = 14
	FenceFailed   Obstacle = 15
	VotersEngaged Obstacle = 16
	Saving        Obstacle = 17 // only in the first release
	StillParked   Obstacle = 18
	AddressesKept Obstacle = 19
	AwaitingStop  Obstacle = 20
	StopFailed    Obstacle = 21
	Occupied      Obstacle = 22
	PeerOccupied  Obstacle = 23
)

var obstacleText = [...]string{
	NoObstacle:    "nothing stands in its way",
	NotAllowed:    "it is not allowed to lead; see `regent allow`",
	Stopping:      "it is stopping",
	NoMajority:    "it is not in contact with a majority of the voters; if they are gone for good, see `regent recover`",
	Lagging:       "its data is more than freshness.max_lag behind; `regent switchover` overrides that",
	Isolated:      "it has no carrier on any required group and hears no peer",
	Vetoed:        "a veto holds the election; lift it, or use `regent switchover --force`",
	FailoverOff:   "feature auto_failover is off; use `regent switchover`",
	Booting:       "it waits to hear every supervisor (election.boot_wait)",
	Outranked:     "it leaves the role to another supervisor",
	Pausing:       "it waits to try again",
	Checking:      "it is checking that nobody answers for the virtual address",
	Answered:      "the virtual address is still answered, so its holder is alive; look for a firewall on the heartbeat paths",
	StillParked:   "the virtual address is still answered by the box that parked it; start the agent there, or switch that box off",
	Unconfirmed:   "no managed node has confirmed the loss of the active (takeover.confirm); if that box is off, use `regent switchover --force`",
	Fencing:       "it is fencing its peer",
	FenceFailed:   "the fence command failed, and is tried again; if the peer is off, use `regent switchover --force`",
	VotersEngaged: "the voters still back another supervisor",
	Saving:        "it is writing the next epoch to disk",
	AddressesKept: "the virtual address is still answered by the box that failed to remove it; remove it there, or switch that box off",
	AwaitingStop:  "it gives the old active time to stop (takeover.stop_within)",
	Occupied:      "another program on that box, such as keepalived, still holds the virtual address; stop it there",
	PeerOccupied:  "another program, such as keepalived, still holds the virtual address on another supervisor; stop it there",
	StopFailed:    "another supervisor failed to stop its own, and takeover.on_failed_stop is block",
}

// String returns a clause about the supervisor, with the mend if there is one.
func (o Obstacle) String() string {
	if int(o) < len(obstacleText) {
		return obstacleText[o]
	}
	return "it gives a reason that this release does not know"
}

// abstains reports whether a standby that gives this reason is not trying to
// take the role. It has then dropped the results of its checks.
func (o Obstacle) abstains() bool {
	switch o {
	case NotAllowed, Stopping, NoMajority, Lagging, Isolated, Vetoed, FailoverOff, Booting, Occupied, PeerOccupied:
		return true
	default:
		return false
	}
}
