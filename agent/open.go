package agent

import (
	"fmt"
	"path/filepath"
	"time"

	"github.com/regent/regent/internal/checks"
	"github.com/regent/regent/internal/cluster/peers"
	"github.com/regent/regent/internal/cluster/stream"
	"github.com/regent/regent/internal/cluster/wire"
	"github.com/regent/regent/internal/config"
	"github.com/regent/regent/internal/data/documents"
	"github.com/regent/regent/internal/data/freshness"
	"github.com/regent/regent/internal/data/quorum"
	"github.com/regent/regent/internal/data/replica"
	"github.com/regent/regent/internal/driver"
	"github.com/regent/regent/internal/fence"
	"github.com/regent/regent/internal/fleet"
	"github.com/regent/regent/internal/operator/api"
	"github.com/regent/regent/internal/operator/web"
	"github.com/regent/regent/internal/role"
	"github.com/regent/regent/internal/store"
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
	a.services.afterwards(func() { _ = a.store.Close() }) // only the lock is open
	for _, problem := range a.store.Problems() {
		a.log.Error(problem, "event", "state")
	}
	a.warnOf(cfg)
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
		Codec: wire.NewCodec(cfg.Cluster, cfg.Keys), Logger: a.log,
	})
	if err != nil {
		return err
	}
	a.services.afterwards(a.transport.Close)
	if err := a.mail.alarm.Watch(a.transport.FD()); err != nil {
		return fmt.Errorf("cannot listen for heartbeats: %w", err)
	}
	a.streams, err = stream.Listen(stream.Config{
		Cluster: cfg.Cluster, Self: cfg.Node, Port: cfg.Port, Keys: cfg.Keys, Members: streamMembers(cfg), Logger: a.log,
	})
	if err == nil {
		a.services.start(a.streams.Run)
	}
	return err
}

func (a *agent) openDocuments(cfg *config.Config) (err error) {
	if a.documents, err = documents.Open(cfg.StateDir); err != nil {
		return err
	}
	a.services.afterwards(func() { _ = a.documents.Close() }) // every write is on disk already
	a.replica = replica.New(replica.Config{
		Self: cfg.Node, Store: a.documents, Mux: a.streams, StateDir: cfg.StateDir, Logger: a.log, OnChange: a.mail.remeasure,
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
		a.services.start(a.quorum.Run)
	}
	a.services.start(a.replica.Run)
	return nil
}

func (a *agent) openSupervisor(cfg *config.Config) (err error) {
	if cfg.Kind() != config.KindSupervisor {
		return nil
	}
	if a.role, err = role.New(a.roleConfig(cfg)); err != nil {
		return err
	}
	a.services.start(a.role.Run)
	a.noteGrants(cfg)
	a.role.Addresses().OnChange(a.mail.remeasure)
	a.role.Routes().OnChange(a.mail.remeasure)
	a.links.Store(findOwnLinks(cfg))
	watched := a.monitorConfig(cfg, a.links.Load())
	if a.monitor, err = monitor.New(watched); err != nil {
		return err
	}
	a.listenTo(watched.Groups)
	a.services.start(a.monitor.Run)
	a.openPinger(cfg)

	units := new(systemd.Units)
	a.services.afterwards(units.Close)
	a.checks = checks.New(checks.Config{Checks: checkList(cfg), Logger: a.log, OnChange: a.mail.remeasure, UnitActive: units.Active})
	a.services.start(a.checks.Run)
	a.fences = fence.New(fence.Config{Devices: fenceDevices(cfg), Heard: a.heardJustNow, Logger: a.log})
	a.services.start(a.fences.Run)
	if cfg.Freshness.File != "" {
		a.freshness = freshness.NewFile(cfg.Freshness.File, freshnessPoll, a.mail.remeasure, a.log)
		a.services.start(a.freshness.Run)
	}
	if !cfg.Fleet.Enabled() {
		return nil
	}
	a.fleet, err = fleet.Listen(fleet.Config{
		Cluster: cfg.Cluster, Self: cfg.Node, Supervisors: cfg.Supervisors, Port: cfg.Port, Keys: cfg.Keys,
		StateDir: cfg.StateDir, Store: a.documents, Logger: a.log,
		OnChange: func() { a.mail.post(nodesChanged{}) },
		OnUnreachable: func(supervisor string) {
			a.mail.postUnless(mailLimit, input{driver.Unreachable{Supervisor: supervisor}})
		},
	})
	if err == nil {
		a.reportReach()
		a.services.start(a.fleet.Run)
	}
	return err
}

func (a *agent) openServers(cfg *config.Config) error {
	server, err := api.Listen(cfg.Socket, a, a.log)
	if err != nil {
		return err
	}
	a.services.start(server.Run)
	if cfg.HTTP.Listen == "" {
		return nil
	}
	pages, err := web.Listen(cfg.HTTP.Listen, a.Status, a.log)
	if err == nil {
		a.services.start(pages.Run)
	}
	return err
}
