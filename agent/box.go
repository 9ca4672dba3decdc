package agent

import (
	"cmp"
	"context"
	"errors"
	"net"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/regent/regent/election"
	"github.com/regent/regent/internal/cluster/wire"
	"github.com/regent/regent/internal/driver"
	"github.com/regent/regent/internal/role"
	"github.com/regent/regent/internal/role/address"
	"github.com/regent/regent/internal/role/guard"
)

// box is the real [driver.Box]. It passes the driver's calls to the role, the
// monitor and the disk, and turns their reports into the driver's events.
type box struct {
	*agent
	planned  bool             // the last release was for a planned handover
	remains  election.Remains // what it has left behind
	began    time.Time        // of the handover that is being completed here
	endFence context.CancelFunc
	end      election.Effect // the Park or Exit that ends the loop
}

func (b *box) ended() bool { return b.end.Action != 0 }

func (b *box) Measure() election.Local   { return b.measure() }
func (b *box) Hold(until time.Time) bool { return b.role.Hold(until) }
func (b *box) Announce()                 { b.role.Announce() }
func (b *box) StopDuties()               { b.role.StopDuties() }
func (b *box) Save(w driver.Write)       { b.write(w) }
func (b *box) End(e election.Effect)     { b.end = e }

func (b *box) Probe() {
	ignored := slices.Clone(b.config().Takeover.IgnoreMACs)
	for _, text := range b.driver.Bystanders() {
		if mac, err := net.ParseMAC(string(text)); err == nil {
			ignored = append(ignored, mac)
		}
	}
	b.role.Addresses().Probe(ignored...)
}

func (b *box) Inspect(epoch uint64) {
	b.backlog.stepBegan(b.now)
	go func() {
		_ = b.monitor.ReadLinks() // the last state stands, and Problems has the error
		b.mail.post(input{driver.Inspected{Epoch: epoch}})
	}()
}

// Verify measures afresh all that the active may have lost along with us.
func (b *box) Verify(t election.Ticket, checks bool) {
	go func() {
		ctx := b.services.ctx
		var wg sync.WaitGroup
		wg.Go(func() { b.monitor.Verify(ctx) })
		if checks {
			wg.Go(func() { b.checks.Verify(ctx) })
		}
		if b.fleet != nil && slices.ContainsFunc(b.config().Required, isNodesGroup) {
			wg.Go(func() { _ = b.fleet.Verify(ctx) }) // it fails only as the agent stops
		}
		wg.Wait()
		b.mail.post(nodesChanged{})
		b.mail.post(input{driver.Verified{Ticket: t}})
	}()
}

func (b *box) Prepare(e election.Effect) {
	b.backlog.stepBegan(b.now)
	b.role.Prepare(term(e, b.config().Node))
}

func (b *box) Take(e election.Effect) {
	t, farewell := term(e, b.config().Node), b.farewell(e.Epoch)
	switch e.Action {
	case election.Adopt:
		b.role.Adopt(t, farewell)
	case election.Reappoint:
		b.role.Reappoint(t, farewell)
	default:
		b.backlog.stepBegan(b.now)
		b.role.Take(t, farewell)
		b.began = e.Began
	}
}

func (b *box) StartDuties(e election.Effect) { b.role.Start(term(e, b.config().Node)) }

func (b *box) Release(e election.Effect) {
	if e.Epoch == 0 { // it is the last agent's role
		e.Epoch = b.machine.Standing().Last.Epoch
	}
	b.backlog.stepBegan(b.now)
	b.checks.SetActive(false)
	b.planned = e.Planned
	b.publishData() // no write is taken from now on
	b.role.Release(term(e, e.Peer))
}

func term(e election.Effect, active string) role.Term {
	return role.Term{Epoch: e.Epoch, Active: active, Reason: e.Reason}
}

// farewell seals what the guard is to say if it has to end this term.
func (b *box) farewell(epoch uint64) guard.Farewell {
	words := election.Farewell{From: b.config().Node, Life: b.incarnation, Epoch: epoch}
	clean, to, cleanErr := b.transport.Prepare(&wire.Message{Farewell: &words})
	words.FailedStop = true
	failed, _, failedErr := b.transport.Prepare(&wire.Message{Farewell: &words})
	if err := cmp.Or(cleanErr, failedErr); err != nil {
		b.log.Error("the guard will not be able to tell the peers: "+err.Error(), "event", "role")
	}
	return guard.Farewell{Clean: clean, Failed: failed, To: to}
}

// onReport takes the result of a step of the role.
func (b *box) onReport(e role.Event) {
	switch e.Kind {
	case role.Prepared:
		if e.Err != nil && !errors.Is(e.Err, role.ErrCancelled) && !errors.Is(e.Err, guard.ErrTripped) {
			b.noteAttempt(e.Err)
		}
		b.handle(input{driver.Prepared{Epoch: e.Epoch, Err: e.Err}})
	case role.Taken:
		b.onTaken(e)
	case role.Started:
		if s := b.machine.Standing(); s.Phase == election.Active && s.Epoch == e.Epoch {
			b.checks.SetActive(true)
			b.handle(input{driver.Changed{}})
		}
	case role.StartFailureChanged, role.ResourceFailureChanged:
		b.handle(input{driver.Changed{}})
	case role.Dropped:
		if e.Err != nil {
			b.log.Error("cannot remove the virtual addresses, of which regent's own will expire: "+e.Err.Error(), "event", "role", "epoch", e.Epoch)
		}
	case role.Released:
		b.onReleased(e.Err)
	case role.Retried:
		b.remains = remainsOf(e.Err)
		b.handle(input{driver.Retried{Remains: b.remains}})
	case role.Answered:
		b.handle(input{driver.Answered{Address: e.Answer.Address.Prefix.Addr(), MAC: driver.MAC(e.Answer.MAC.String())}})
	case role.Fenced:
		b.handle(input{driver.Fenced{Err: e.Err}})
	}
}

func (b *box) onTaken(e role.Event) {
	began := b.began
	switch b.began = (time.Time{}); {
	case errors.Is(e.Err, role.ErrCancelled):
		return
	case errors.Is(e.Err, guard.ErrTripped), errors.Is(e.Err, address.ErrLapsed):
		e.Err = driver.ErrTooLate
	case e.Err == nil && !began.IsZero():
		b.history.handedOver(b.now.Sub(began))
	}
	if !errors.Is(e.Err, driver.ErrTooLate) {
		b.noteAttempt(e.Err)
	}
	b.handle(input{driver.Taken{Epoch: e.Epoch, Err: e.Err}})
}

// onReleased passes the release on. In a planned handover the data must be
// final first: writes under way have ended, and the file is as on_standby left it.
func (b *box) onReleased(err error) {
	b.remains = remainsOf(err)
	if !b.planned || b.freshness == nil && b.replica.Settled() {
		b.handle(dataFinal{})
		return
	}
	go func() {
		ctx, cancel := context.WithTimeout(b.services.ctx, b.config().Freshness.CatchUp)
		defer cancel()
		for !b.replica.Settled() && ctx.Err() == nil {
			time.Sleep(time.Millisecond)
		}
		if b.freshness != nil {
			b.freshness.Refresh()
		}
		b.mail.post(dataFinal{})
	}()
}

// remainsOf says what a release with this outcome has left behind.
func remainsOf(err error) election.Remains {
	if err == nil {
		return election.Remains{}
	}
	return election.Remains{Failure: strings.ReplaceAll(err.Error(), "\n", "; "), Addresses: errors.Is(err, role.ErrAddressesRemain)}
}
