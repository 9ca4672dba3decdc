// Package ledger records appointments and the operators' settings in the
// quorum's log.
//
// It writes behind. The lease, not the log, decides who is active, so neither a
// raft election nor a slow disk can delay a failover. Entries merge in any
// order, as heartbeats do; the log adds a majority's copy that a returning or
// new member is sure to get.
package ledger

import (
	"bytes"
	"context"
	"fmt"
	"io"
	"sync/atomic"
	"time"

	"github.com/fxamacker/cbor/v2"

	"github.com/regent/regent/election"
	"github.com/regent/regent/internal/data/quorum"
	"github.com/regent/regent/internal/sys/wake"
)

const (
	format = 1
	// lull keeps the writes that an entry causes away from the failover it records.
	lull = 100 * time.Millisecond
	// attempt bounds one proposal, and retry spaces them.
	attempt = 5 * time.Second
	retry   = time.Second
)

// An Entry is what one member knew at one time.
type Entry struct {
	Last     election.Appointment
	Settings election.Settings
}

type stored struct {
	Format   int                  `cbor:"1,keyasint"`
	Last     election.Appointment `cbor:"2,keyasint"`
	Settings election.Snapshot    `cbor:"3,keyasint"`
}

var decoding, _ = cbor.DecOptions{UTF8: cbor.UTF8DecodeInvalid}.DecMode()

func (e Entry) encode() ([]byte, error) {
	return cbor.Marshal(stored{format, e.Last, e.Settings.Snapshot(time.Now())})
}

func decode(raw []byte) (Entry, error) {
	var s stored
	err := decoding.Unmarshal(raw, &s)
	if s.Format > format {
		err = fmt.Errorf("the quorum's log has control format %d, and this release reads up to %d; upgrade regent", s.Format, format)
	}
	return Entry{s.Last, s.Settings.Settings(time.Now())}, err
}

// A Proposer appends to the log. A *quorum.Group is one.
type Proposer interface {
	Propose(ctx context.Context, topic quorum.Topic, payload []byte) ([]byte, error)
}

// A Ledger is the [quorum.Machine] for [quorum.Control], and its writer.
type Ledger struct {
	learn   func(Entry)
	sum     Entry // of all that the log holds
	fault   atomic.Pointer[string]
	pending atomic.Pointer[Entry]
	signal  wake.Signal
}

// New returns a ledger that tells learn, which must not block, what is committed.
func New(learn func(Entry)) *Ledger { return &Ledger{learn: learn, signal: wake.New()} }

// Record has an entry written, in place of any that still waits. It never blocks.
func (l *Ledger) Record(e Entry) {
	l.pending.Store(&e)
	l.signal.Raise()
}

// Run writes entries until ctx ends.
func (l *Ledger) Run(ctx context.Context, log Proposer) error {
	for l.signal.Wait(ctx) && wake.Pause(ctx, lull) {
		payload, err := l.pending.Load().encode()
		if err != nil {
			return err
		}
		bounded, cancel := context.WithTimeout(ctx, attempt)
		_, err = log.Propose(bounded, quorum.Control, payload)
		cancel()
		if err != nil && wake.Pause(ctx, retry) {
			l.signal.Raise()
		}
	}
	return nil
}

// Apply implements [quorum.Machine].
func (l *Ledger) Apply(_ uint64, payload []byte) []byte {
	e, err := decode(payload)
	if err != nil {
		fault := "an entry was skipped: " + err.Error()
		l.fault.Store(&fault)
		return nil
	}
	l.sum.Settings = l.sum.Settings.Merge(e.Settings)
	if e.Last.Epoch > l.sum.Last.Epoch {
		l.sum.Last = e.Last
	}
	l.learn(l.sum)
	return nil
}

// Snapshot implements [quorum.Machine].
func (l *Ledger) Snapshot() (io.WriterTo, error) {
	raw, err := l.sum.encode()
	return bytes.NewReader(raw), err
}

// Restore implements [quorum.Machine].
func (l *Ledger) Restore(r io.Reader) error {
	raw, err := io.ReadAll(r)
	if err != nil {
		return err
	}
	sum, err := decode(raw)
	if err != nil {
		return err
	}
	l.sum = sum
	l.learn(sum)
	return nil
}

// Problems says if an entry could not be read.
func (l *Ledger) Problems() []string {
	if fault := l.fault.Load(); fault != nil {
		return []string{*fault}
	}
	return nil
}
