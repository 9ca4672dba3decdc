package agent

import (
	"context"
	"strings"
	"time"

	"github.com/regent/regent/client"
	"github.com/regent/regent/internal/cluster/wire"
	"github.com/regent/regent/internal/config"
	"github.com/regent/regent/internal/role/hooks"
	"github.com/regent/regent/internal/role/resource"
)

// maxSharedError keeps a profile small when all its resources have failed.
const maxSharedError = 400

func resourceSpecs(c *config.Config) (specs []resource.Spec) {
	for _, r := range c.Resources {
		specs = append(specs, r.Spec())
	}
	return specs
}

// noteGrants has the root helper remember the as_root commands of the file that
// was just read. A standby may not need them before the file has changed again.
func (a *agent) noteGrants(cfg *config.Config) {
	if !cfg.UsesRoot() {
		return
	}
	a.services.start(func(ctx context.Context) error {
		if err := hooks.NoteGrants(ctx); err != nil && ctx.Err() == nil {
			a.log.Error("commands with as_root may not run: "+err.Error(), "event", "config")
		}
		return nil
	})
}

func (a *agent) ownResources() (list []wire.Resource) {
	if a.role == nil {
		return nil
	}
	for _, r := range a.role.Resources().Snapshot() {
		shared := wire.Resource{Name: r.Name, State: string(r.State), LastError: r.LastError, Failures: r.Failures, Restarts: r.Restarts}
		if len(r.LastError) > maxSharedError {
			// A program's last words are the ones that explain.
			shared.LastError = strings.ToValidUTF8(r.LastError[:maxSharedError/2]+" ... "+r.LastError[len(r.LastError)-maxSharedError/2:], "")
		}
		if r.LastError != "" {
			shared.LastErrorAt = r.LastErrorAt.Unix()
		}
		list = append(list, shared)
	}
	return list
}

func resourceStatuses(shared []wire.Resource) (list []client.Resource) {
	for _, r := range shared {
		status := client.Resource{Name: r.Name, State: client.ResourceState(r.State), LastError: r.LastError, Failures: r.Failures, Restarts: r.Restarts}
		if r.LastErrorAt != 0 {
			status.LastErrorAt = time.Unix(r.LastErrorAt, 0)
		}
		list = append(list, status)
	}
	return list
}
