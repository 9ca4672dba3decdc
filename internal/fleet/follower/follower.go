// Package follower is a managed node's side of the protocol: it registers with
// every supervisor, follows the active of the highest epoch, and keeps copies
// of the roster and the documents. Package nodeagent makes a daemon of it.
package follower

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"net/netip"
	"os"
	"sync"
	"time"

	"github.com/regent/regent/internal/cluster/keys"
	"github.com/regent/regent/internal/config"
	"github.com/regent/regent/internal/data/documents"
	"github.com/regent/regent/internal/fleet/protocol"
	"github.com/regent/regent/internal/sys/statefile"
	"github.com/regent/regent/internal/sys/wake"
)

// Config describes one managed node.
type Config struct {
	Cluster     string
	Name        string
	Supervisors []config.Member
	// Port is the cluster's `port`.
	Port     uint16
	Keys     []keys.NodeKey
	StateDir string
	Store    *documents.Store
	Logger   *slog.Logger
	// OnChange says that Following has a new answer. It is optional and must not wait.
	OnChange func()
}

// Follower is a managed node. Its methods may be called from any goroutine.
type Follower struct {
	cfg   Config
	log   *slog.Logger
	conn  *net.UDPConn
	file  statefile.File[saved]
	drops protocol.Drops

	unsaved, rosterDue, dataDue wake.Signal

	// mu is never held across I/O.
	mu      sync.Mutex
	machine machine
	dialer  *protocol.Dialer
	// term is cancelled when the active changes or is lost, which ends every fetch.
	term     context.Context
	endTerm  context.CancelFunc
	problems [problemKinds]string
}

// New begins a new incarnation of the node. The caller must go on to call Run.
func New(cfg Config) (*Follower, error) {
	if cfg.OnChange == nil {
		cfg.OnChange = func() {}
	}
	f := &Follower{
		cfg: cfg, log: cfg.Logger,
		unsaved: wake.New(), rosterDue: wake.New(), dataDue: wake.New(),
		machine: machine{name: cfg.Name},
	}
	f.term, f.endTerm = context.WithCancel(context.Background())
	for _, member := range cfg.Supervisors {
		f.machine.supervisors = append(f.machine.supervisors, newSupervisor(member.Name, protocol.Addresses(member.Addresses, cfg.Port)))
	}
	var err error
	if f.machine.identity, err = protocol.NewIdentity(); err != nil {
		return nil, err
	}
	if err := errors.Join(f.SetKeys(cfg.Keys), f.load()); err != nil {
		return nil, err
	}
	if f.conn, err = net.ListenUDP("udp", nil); err != nil {
		return nil, fmt.Errorf("cannot open a socket to the supervisors: %w", err)
	}
	return f, nil
}

// SetKeys replaces the node's keys. The first speaks, and all of them verify.
func (f *Follower) SetKeys(ring []keys.NodeKey) error {
	if len(ring) == 0 {
		return errors.New("a managed node needs a node key")
	}
	dialer, err := protocol.NodeDialer(ring)
	if err != nil {
		return err
	}
	f.mu.Lock()
	defer f.mu.Unlock()
	f.dialer = dialer
	f.machine.setKeys(ring)
	return nil
}

// Run follows the supervisors until ctx ends. It calls alive from its loop, at
// least every protocol.MaxBackoff.
func (f *Follower) Run(ctx context.Context, alive func()) {
	var parts sync.WaitGroup
	defer parts.Wait()
	for _, part := range []func(context.Context){f.keepSaved, f.keepRoster, f.keepDocuments} {
		parts.Go(func() { part(ctx) })
	}
	context.AfterFunc(ctx, func() { _ = f.conn.Close() })
	buffer := make([]byte, protocol.MaxDatagram+1)
	for ctx.Err() == nil {
		alive()
		_ = f.conn.SetReadDeadline(f.sendDue(time.Now())) // It fails only once closed, as the read does.
		switch n, from, err := f.conn.ReadFromUDPAddrPort(buffer); {
		case err == nil:
			f.receive(buffer[:n], from)
		case !errors.Is(err, os.ErrDeadlineExceeded):
			wake.Pause(ctx, minGap)
		}
	}
}

// sendDue sends what is due, and returns when more will be.
func (f *Follower) sendDue(now time.Time) (next time.Time) {
	var heartbeats []outgoing
	var key keys.NodeKey
	f.step(func(m *machine) {
		heartbeats, next = m.advance(now)
		key = m.keys[0]
	})
	for _, out := range heartbeats {
		if _, err := f.conn.WriteToUDPAddrPort(out.heartbeat.Seal(key), out.to); err != nil {
			f.drops.Add(protocol.DropUnsent)
		}
	}
	return next
}

func (f *Follower) receive(datagram []byte, from netip.AddrPort) {
	e, err := protocol.OpenNotice(datagram)
	taken, reason := false, protocol.DropFor(err)
	if err == nil {
		f.step(func(m *machine) {
			var sv *supervisor
			if sv, reason = m.admit(e); sv != nil {
				taken = true
				m.hear(sv, e.Notice, from)
			}
		})
	}
	if taken {
		return
	}
	if f.drops.Report(reason, from.Addr()) && reason != protocol.DropRepeated {
		f.log.Warn(fmt.Sprintf("Dropped a message from %s that no supervisor of this cluster sent to this node.", from.Addr().Unmap()), "event", "peer")
	}
}

// step runs one step of the machine, and then acts on what it changed.
func (f *Follower) step(do func(*machine)) {
	f.mu.Lock()
	m := &f.machine
	before := m.snapshot()
	do(m)
	after := m.snapshot()
	if after.Following != before.Following || after.activeLost && !before.activeLost {
		f.endTerm()
		f.term, f.endTerm = context.WithCancel(context.Background())
	}
	if source := m.source(); source != nil {
		if m.wanted != 0 && m.wanted != m.digest {
			f.rosterDue.Raise()
		}
		if source.view.Data != f.cfg.Store.Summary() {
			f.dataDue.Raise()
		}
	}
	f.mu.Unlock()
	if after != before {
		f.report(before, after)
	}
}
