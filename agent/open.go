package agent

import (
	"context"
	"fmt"
	"path/filepath"
	"time"

	"github.com/regent/regent/election"
	"github.com/regent/regent/internal/checks"
	"github.com/regent/regent/internal/cluster/peers"
	"github.com/regent/regent/internal/cluster/stream"
	"github.com/regent/regent/internal/cluster/wire"
	"github.com/regent/regent/internal/config"
	"github.com/regent/regent/internal/data/documents"
	"github.com/regent/regent/internal/data/freshness"
	"github.com/regent/regent/internal/data/quorum"
	"github.com/regent/regent/internal/data/replica"
	"github.com/regent/regent/internal/fleet"
	"github.com/regent/regent/internal/operator/api"
	"github.com/regent/regent/internal/operator/web"
	"github.com/regent/regent/internal/role"
	"github.com/regent/regent/internal/store"
	"github.com/regent/regent/internal/sys/alarm"
	"github.com/regent/regent/monitor"
	"github.com/regent/regent/systemd"
)

// freshnessPoll is how often freshness.file is read. A planned handover waits
// up to this long for a successor that has caught up.
const freshnessPoll = 50 * time.Millisecond

// open starts every part. What they post waits until the loop runs.
func (a *agent) open() (contents store.Contents, err error) {
	cfg := a.config()
	if a.store, contents, err = store.Open(cfg.StateDir); err != nil {
		return contents, err
	}
	a.crew.afterwards(func() { _ = a.store.Close() }) // only the lock is open
	for _, problem := range a.store.Problems() {
		a.log.Error(problem, "event", "state")
	}
	a.warnOf(cfg)
	if a.alarm, err = alarm.New(); err != nil {
		return contents, err
	}
	a.crew.start(func(ctx context.Context) error { return a.alarm.Run(ctx, a.mail.signal.Raise) })
	for _, open := range []func(*config.Config) error{a.openPeers, a.openDocuments, a.openSupervisor, a.openServers} {
		if err := open(cfg); err != nil {
			return contents, err
		}
	}
	return contents, nil
}

func (a *agent) openPeers(cfg *config.Config) (err error) {
	a.transport, err = peers.Listen(peers.Config{
		Self: cfg.Self(), Members: cfg.Members(), Port: cfg.Port,
		Codec: wire.NewCodec(cfg.Cluster, cfg.Keys), Logger: a.log, Deliver: a.deliver,
	})
	if err != nil {
		return err
	}
	a.crew.afterwards(a.transport.Close)
	a.streams, err = stream.Listen(stream.Config{
		Cluster: cfg.Cluster, Self: cfg.Node, Port: cfg.Port, Keys: cfg.Keys, Members: streamMembers(cfg), Logger: a.log,
	})
	if err == nil {
		a.crew.start(a.streams.Run)
	}
	return err
}

func (a *agent) openDocuments(cfg *config.Config) (err error) {
	if a.documents, err = documents.Open(cfg.StateDir); err != nil {
		return err
	}
	a.crew.afterwards(func() { _ = a.documents.Close() }) // every write is on disk already
	a.replica = replica.New(replica.Config{
		Self: cfg.Node, Store: a.documents, Mux: a.streams, StateDir: cfg.StateDir, Logger: a.log, OnChange: a.mail.hint,
	})
	if cfg.Mode() == config.ModeQuorum {
		a.quorum, err = quorum.Open(quorum.Config{
			Dir: filepath.Join(cfg.StateDir, "quorum"), Self: cfg.Node, Members: streamMembers(cfg), Mux: a.streams, Logger: a.log,
			Machines: map[quorum.Topic]quorum.Machine{quorum.Documents: a.replica.Machine()},
		})
		if err != nil {
			return err
		}
		a.replica.UseQuorum(a.quorum)
		a.crew.start(a.quorum.Run)
	}
	a.crew.start(a.replica.Run)
	return nil
}

func (a *agent) openSupervisor(cfg *config.Config) (err error) {
	if cfg.Kind() != config.KindSupervisor {
		return nil
	}
	if a.role, err = role.New(a.roleConfig(cfg)); err != nil {
		return err
	}
	a.crew.start(a.role.Run)
	a.role.Addresses().OnChange(a.mail.hint)
	watched := a.monitorConfig(cfg)
	if a.monitor, err = monitor.New(watched); err != nil {
		return err
	}
	a.listenTo(watched.Groups)
	a.crew.start(a.monitor.Run)

	units := new(systemd.Units)
	a.crew.afterwards(units.Close)
	a.checks = checks.New(checks.Config{Checks: checkList(cfg), Logger: a.log, OnChange: a.mail.hint, UnitActive: units.Active})
	a.crew.start(a.checks.Run)
	if cfg.Freshness.File != "" {
		a.freshness = freshness.NewFile(cfg.Freshness.File, freshnessPoll, a.mail.hint, a.log)
		a.crew.start(a.freshness.Run)
	}
	if !cfg.Fleet.Enabled() {
		return nil
	}
	a.fleet, err = fleet.Listen(fleet.Config{
		Cluster: cfg.Cluster, Self: cfg.Node, Supervisors: cfg.Supervisors, Port: cfg.Port, Keys: cfg.Keys,
		StateDir: cfg.StateDir, Store: a.documents, Logger: a.log,
		OnChange: func() { a.mail.post(a.reportReach) },
		OnUnreachable: func(supervisor string) {
			if a.mail.len() < mailLimit/2 {
				a.mail.post(func() {
					if last := a.machine.Standing().Last; last.Node == supervisor {
						a.machine.Turned(a.now, last.Epoch)
					}
				})
			}
		},
	})
	if err == nil {
		a.reportReach()
		a.crew.start(a.fleet.Run)
	}
	return err
}

func (a *agent) openServers(cfg *config.Config) error {
	server, err := api.Listen(cfg.Socket, a, a.log)
	if err != nil {
		return err
	}
	a.crew.start(server.Run)
	if cfg.HTTP.Listen == "" {
		return nil
	}
	pages, err := web.Listen(cfg.HTTP.Listen, a.Status, a.log)
	if err == nil {
		a.crew.start(pages.Run)
	}
	return err
}

// findLeftover looks for the last agent's role, and removes its addresses at
// once unless they were parked.
func (a *agent) findLeftover(parting *election.Parting) (election.Leftover, error) {
	if a.role == nil {
		return election.NothingLeft, nil
	}
	parked := parting != nil && parting.Parked
	if parked {
		if err := a.role.Addresses().AdoptOldParked(); err != nil {
			return election.PartLeft, fmt.Errorf("cannot adopt the parked virtual addresses: %w", err)
		}
	}
	all, some, err := a.role.Addresses().Present()
	if err != nil {
		a.log.Error("cannot read the virtual addresses: "+err.Error(), "event", "role")
	}
	switch {
	case parked && (all || some):
		return election.ParkedWhole, nil
	case !parked && !some:
		_ = a.role.Addresses().Drop() // it removes nothing, and has the code ready for a failover
		return election.NothingLeft, nil
	}
	if err := a.role.Addresses().Drop(); err != nil {
		return election.PartLeft, fmt.Errorf("cannot remove a leftover virtual address: %w", err)
	}
	return election.PartLeft, nil
}

// awaitMeasurements waits until links, probes and checks have a first result.
func (a *agent) awaitMeasurements(ctx context.Context) bool {
	if a.monitor == nil {
		return true
	}
	for _, ready := range []<-chan struct{}{a.monitor.Ready(), a.checks.Ready()} {
		select {
		case <-ready:
		case <-ctx.Done():
			return false
		}
	}
	return true
}

// begin starts the election.
func (a *agent) begin(contents store.Contents, leftover election.Leftover) {
	cfg := a.config()
	if err := a.store.Begin(); err != nil {
		contents.Parting = nil
	}
	saved := a.store.Save(contents.Memory, contents.Taken)
	a.now, a.life, a.outcomes = time.Now(), contents.Memory.Life, map[election.Ticket]string{}
	a.chronicle.history = contents.History
	a.machine = election.New(a.now, electionConfig(cfg), election.Start{
		Memory: contents.Memory, Taken: contents.Taken, Parting: contents.Parting, Leftover: leftover, Local: a.measure(),
	})
	a.noteSave(saved)
	a.gossip.start(cfg)
	a.crew.start(a.transport.Run)
	a.log.Info(fmt.Sprintf("regent %s started as %s %s of cluster %s, in %s mode", a.options.Version, cfg.Kind(), cfg.Node, cfg.Cluster, cfg.Mode()), "event", "start")
	a.notifier.Ready()
}
