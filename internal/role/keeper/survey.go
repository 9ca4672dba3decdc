package keeper

import (
	"context"
	"slices"
	"sync"

	"github.com/regent/regent/internal/role/resource"
)

// Survey probes the configured resources all at once, and returns the names of
// those that are found running before ctx ends. It changes nothing.
func (k *Keeper) Survey(ctx context.Context) (running []string) {
	k.mu.Lock()
	specs := k.specs
	k.mu.Unlock()
	names := make([]string, len(specs))
	var probes sync.WaitGroup
	for i, spec := range specs {
		probes.Go(func() {
			if spec.Monitored() && spec.Look(ctx, resource.Probe) == nil {
				names[i] = spec.Name
			}
		})
	}
	probes.Wait()
	return slices.DeleteFunc(names, func(name string) bool { return name == "" })
}
