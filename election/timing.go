package election

import "time"

// Every wait that operators do not set is named here. Most are fractions of the
// heartbeat's timeout or interval, so that they follow an operator's tuning.

// lease is how long a heartbeat entitles the active to the role. Voters keep
// their promise for a whole timeout, and the sixth that is left covers clock
// drift and the guard's reaction.
func (c *Config) lease() time.Duration { return c.Timeout - c.Timeout/6 }

// leaseToBegin is how much of a lease must be left for taking the role: enough
// for one renewal, or the guard would take it away again at once.
func (c *Config) leaseToBegin() time.Duration { return c.Timeout / 6 }

// stepDownLead is how long before the end of its lease an active steps down, so
// that the guard need not.
func (c *Config) stepDownLead() time.Duration { return c.Timeout / 24 }

// removalLimit is how long the guard leaves the removal of the addresses to an
// agent that is otherwise sound.
const removalLimit = time.Second

// claimLimit is how long a claim waits for votes: one timeout for earlier votes
// to run out, and one for new ones to arrive.
func (c *Config) claimLimit() time.Duration { return 2 * c.Timeout }

// orderLimit is how long an operator's order may stand while nothing moves. It
// covers a silence, an address check and a claim.
func (c *Config) orderLimit() time.Duration { return 4 * c.Timeout }

// probeGap is the time between the probes of the address check. The first
// three thus fit in the half of the timeout that follows [overdueAfter].
func (c *Config) probeGap() time.Duration { return c.Timeout / 8 }

// probeLapse is how late a probe may be before earlier ones say nothing of the present.
func (c *Config) probeLapse() time.Duration { return 3 * c.probeGap() }

// lateAfter is the silence after which a heartbeat counts as late. It allows for
// the usual jitter, so that an active which is well is not pinged.
func (c *Config) lateAfter() time.Duration { return c.Interval + c.Interval/4 }

// pingGap is the time between pings. The first unanswered one starts the address
// check, whose three probes take as long each. So four gaps fit in what a late
// heartbeat leaves of box_timeout or, after a loss of carrier, in one interval.
func (c *Config) pingGap() time.Duration {
	if c.BoxTimeout > 0 {
		return max(c.BoxTimeout-c.lateAfter(), c.BoxTimeout/2) / (1 + probesAtFirst)
	}
	return min(c.Interval, c.Timeout/6) / (1 + probesAtFirst)
}

// stopWait is how long a successor gives a silent active to stop its duties.
// What is added to the operator's bound covers clock drift and the killing.
func (c *Config) stopWait() time.Duration { return c.StopWithin + c.StopWithin/32 + c.Timeout }

// settingsLag is how long two members' settings may differ before that is a
// problem. A change normally arrives with the next heartbeat.
func (c *Config) settingsLag() time.Duration { return max(2*time.Second, 2*c.Timeout) }

// answerGap is the least time between a standby's answers to the active, which
// keeps two members from answering each other's answers.
func (c *Config) answerGap() time.Duration { return c.Interval / 2 }

// answerSlack is how much longer than an interval a standby waits for a
// heartbeat to answer, before it sends one unasked.
func (c *Config) answerSlack() time.Duration { return c.Interval / 4 }

// stallAfter is how late the machine may wake before it takes itself for stalled:
// by then it has missed a heartbeat.
func (c *Config) stallAfter() time.Duration { return c.Interval }

// arrivalLimit is how long a member waits for a peer that should speak any moment:
// one that has just been heard and has yet to hear the others, one that may have
// taken a parked role, or a successor while this member is stopping. Past a
// timeout the peer counts as silent anyway.
func (c *Config) arrivalLimit() time.Duration { return c.Timeout }

// diskLimit is how long a failover waits for the disk to reserve an epoch. It may
// at most double the time that a silent active costs.
func (c *Config) diskLimit() time.Duration { return c.Timeout }

// claimStagger is the pause after a failed claim, for each member with a higher
// id. A heartbeat is time enough for that one's claim to be heard first.
func (c *Config) claimStagger() time.Duration { return c.Interval }

// startLimit is how long a member that has found no active calls itself starting.
// It covers the wait for its peers, and then the time for an election.
func (c *Config) startLimit() time.Duration { return min(c.BootWait, parkedLimit) + c.orderLimit() }

// forgiveness is how long an active must be well to show that a fault is not
// one that all supervisors share. It outlasts a round of moves between them.
func (c *Config) forgiveness() time.Duration { return 4*c.Damping.UpHold + c.Immunity }

// The next waits depend on the timeout that applies to one peer.

// overdueAfter is the silence after which a standby begins the address check,
// so that it has a result when the timeout ends.
func overdueAfter(timeout time.Duration) time.Duration { return timeout / 2 }

// isolatedAfter is the silence after which a box without carrier counts as cut
// off. It steps down well before its peer's timeout ends.
func isolatedAfter(timeout time.Duration) time.Duration { return timeout * 2 / 3 }

// goodbyeLimit is how long a peer's word that it has stopped can be relied on. To
// have the role again unheard, it must restart and find us silent, which takes
// its own timeout. Ours bounds it too, as that file may have changed meanwhile.
func goodbyeLimit(ours, theirs time.Duration) time.Duration { return min(ours, theirs) }

// echoLimit is the greatest age of an echo that still proves contact: a timeout
// for each direction.
func echoLimit(timeout time.Duration) time.Duration { return 2 * timeout }

// graceAfterStall is how long a member that was stalled gives a peer to be
// heard. It is time enough to read what waits in the socket.
func graceAfterStall(timeout time.Duration) time.Duration { return timeout - timeout/2 }

const (
	// retryPause spaces attempts that fail at once: a fence, or taking a role
	// that nobody else can take.
	retryPause = time.Second
	// fenceDelay holds back a supervisor that was not active last, so that of
	// two that boot apart the last active fences first.
	fenceDelay = 5 * time.Second
	// probeRest spaces the probes of an address check that is answered, or that
	// has passed and waits for something else. probeRestLong does so once it has
	// been answered for addressExpiry, by when the kernel would have removed the
	// addresses of a holder whose processes are dead.
	probeRest, probeRestLong = 200 * time.Millisecond, 400 * time.Millisecond
	addressExpiry            = 3 * time.Second
	// surveyInterval spaces the pings that show on which paths the active answers,
	// and surveyRetry does so while it answers on none.
	surveyInterval, surveyRetry = 5 * time.Second, time.Second
	// confirmationLimit is how long a managed node's report counts. Nodes repeat
	// theirs at least every two seconds.
	confirmationLimit = 3 * time.Second
	// reannounce is how often the active of a pair announces the addresses while
	// its peer is not heard: the peer may have had them, and given way unheard.
	reannounce = 5 * time.Second
	// outbidPause spaces an active's new epochs, each of which runs on_active again,
	// while a rival that it cannot hear keeps taking higher ones.
	outbidPause = 5 * time.Second
	// shortestParking is the least time for which the kernel's lifetimes, which
	// are coarse, can be relied on to end an address when its veto does.
	shortestParking = 3 * time.Second
	// parkedLimit is how long a parked role waits for its lease at a start.
	parkedLimit = 5 * time.Second
)
