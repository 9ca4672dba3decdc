package election

import "fmt"

// A Trigger is what called an election.
type Trigger string

// The triggers.
const (
	TriggerStart       Trigger = "start"        // nobody was active after a start
	TriggerGroupLost   Trigger = "group_lost"   // the active lost a required group
	TriggerCheckFailed Trigger = "check_failed" // a check failed on the active
	TriggerUnable      Trigger = "unable"       // the active can no longer carry the role
	TriggerStop        Trigger = "stop"         // the active's agent stopped or died
	TriggerSilence     Trigger = "silence"      // the active went silent
	TriggerStepDown    Trigger = "step_down"    // the active gave the role up with no successor
	TriggerOperator    Trigger = "operator"     // a command
	TriggerVetoLifted  Trigger = "veto_lifted"  // the last veto went
	TriggerFeature     Trigger = "feature"      // a feature was enabled
	TriggerRigExpired  Trigger = "rig_expired"  // a rig's time was up
	TriggerGain        Trigger = "gain"         // a standby came to outrank the active
	TriggerJoin        Trigger = "join"         // one that outranks the active joined
	TriggerPreempt     Trigger = "preempt"      // the highest id was stable for long enough
	TriggerReturn      Trigger = "return"       // a handover failed, and the role went back
	TriggerResume      Trigger = "resume"       // the last active took its role up again
	TriggerMerge       Trigger = "merge"        // two actives met
)

// isFault reports whether the active itself is failing, so that a handover must
// not wait for the successor's data.
func (t Trigger) isFault() bool {
	return t == TriggerGroupLost || t == TriggerCheckFailed || t == TriggerUnable
}

// An Appointment is one supervisor's term as the active.
type Appointment struct {
	Node  string `cbor:"1,keyasint,omitempty" json:"node"`
	Epoch uint64 `cbor:"2,keyasint,omitempty" json:"epoch"`
}

// A Record is an election that was held.
type Record struct {
	Epoch      uint64      `cbor:"1,keyasint"`
	From       string      `cbor:"2,keyasint,omitempty"`
	To         string      `cbor:"3,keyasint,omitempty"`
	Trigger    Trigger     `cbor:"4,keyasint"`
	Criterion  Criterion   `cbor:"5,keyasint"`
	By         string      `cbor:"6,keyasint,omitempty"` // the operator who called it, if one did
	Reason     string      `cbor:"7,keyasint,omitempty"`
	Candidates []Candidate `cbor:"8,keyasint,omitempty"`
	// Kept says that the winner had the role throughout.
	Kept bool `cbor:"9,keyasint,omitempty"`
}

// String tells the election in one line.
func (r Record) String() string {
	switch {
	case r.From == r.To && !r.Kept:
		return fmt.Sprintf("%s is active again, epoch %d: %s", r.To, r.Epoch, r.Reason)
	case r.From == "":
		return fmt.Sprintf("%s is active, epoch %d: %s", r.To, r.Epoch, r.Reason)
	case r.Kept:
		return fmt.Sprintf("%s stays active, epoch %d: %s", r.To, r.Epoch, r.Reason)
	}
	return fmt.Sprintf("%s -> %s, epoch %d: %s", r.From, r.To, r.Epoch, r.Reason)
}

// maxReason bounds the texts in a heartbeat, so that one seldom needs two packets.
const maxReason = 300

func (c call) record(from string, d Decision, table []Candidate) Record {
	return Record{
		From: from, To: d.Winner.Name, Trigger: c.trigger, Criterion: d.Criterion, By: c.by,
		Reason:     fmt.Sprintf("%s (%s)", d, clip(c.cause)),
		Candidates: append([]Candidate(nil), table...),
	}
}

func clip(text string) string {
	for i := range text {
		if i >= maxReason {
			return text[:i] + "..."
		}
	}
	return text
}
