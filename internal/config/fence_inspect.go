package config

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"

	"github.com/regent/regent/internal/cluster/keys"
	"github.com/regent/regent/internal/config/textfile"
	"github.com/regent/regent/internal/fence"
)

// A fenceParam is a parameter from params or from the params file.
type fenceParam struct {
	name, value string
	key         string // of the setting that gives it
	line        string // "FILE:LINE: " for one from the params file, which is never quoted
}

// inspectFences finds what would otherwise show only when a supervisor is to be
// fenced. It contacts no device.
func (r *reader) inspectFences(c *Config) {
	describe := map[string]func() (fence.Metadata, error){} // an agent is slow to start, so each is asked once
	for i, s := range c.Supervisors {
		key, f := fenceKey(i), s.Fence
		if f == nil || r.faulty[key] {
			continue
		}
		given, complete := r.gatherFenceParams(key, f)
		if !r.findFenceAgent(key+".agent", f.Agent) || !r.strict { // a starting agent must not wait for metadata
			continue
		}
		if describe[f.Agent] == nil {
			describe[f.Agent] = sync.OnceValues(func() (fence.Metadata, error) { return fence.Describe(context.Background(), f.Agent) })
		}
		metadata, err := describe[f.Agent]()
		if err != nil {
			r.warn(key+".agent", "does not describe itself, so its parameters are not checked: "+err.Error(),
				"try `echo action=metadata | "+textfile.ShellPath(f.Agent)+"`")
			continue
		}
		r.compareWithMetadata(key, filepath.Base(f.Agent), metadata, given, complete)
	}
}

func (r *reader) findFenceAgent(key, agent string) bool {
	program, err := fence.Find(agent)
	if err == nil {
		r.inspectProgram(key, program, inList)
		return true
	}
	var installed []string
	for _, dir := range fence.Directories() {
		paths, _ := filepath.Glob(filepath.Join(dir, "fence_*")) // the pattern is well formed
		for _, path := range paths {
			installed = append(installed, filepath.Base(path))
		}
	}
	mend := "install it; distributions have it in a package named fence-agents, or one that starts so"
	if errors.Is(err, os.ErrPermission) {
		mend = "run chmod +x on it"
	} else if meant, found := nearest("fence_"+strings.TrimPrefix(agent, "fence_"), installed); found {
		mend = "did you mean " + quote(meant) + "? If not, install it"
	}
	r.cannotWork(key, "this box has no executable fence agent "+quote(agent), mend)
	return false
}

// gatherFenceParams returns the parameters, and whether those are all of them.
func (r *reader) gatherFenceParams(key string, f *Fence) (given []fenceParam, complete bool) {
	for _, name := range slices.Sorted(maps.Keys(f.Params)) {
		given = append(given, fenceParam{name: name, value: f.Params[name], key: key + ".params." + name})
	}
	key += ".params_file"
	fromFile, err := fence.ReadParams(f.ParamsFile)
	if refusal, ok := errors.AsType[*fence.FileError](err); ok {
		r.cannotWork(key, refusal.Where()+": "+refusal.Problem, refusal.Mend)
		return given, false
	}
	for _, p := range fromFile {
		line := fmt.Sprintf("%s:%d: ", f.ParamsFile, p.Line)
		if i := slices.IndexFunc(given, func(q fenceParam) bool { return fence.SameParam(q.name, p.Name) }); i >= 0 {
			r.cannotWork(given[i].key, "is set again in "+strings.TrimSuffix(line, ": "), "keep one of the two")
			continue
		}
		given = append(given, fenceParam{name: p.Name, value: p.Value, key: key, line: line})
	}
	r.inspectSecretFile(key, f.ParamsFile)
	return given, true
}

// inspectSecretFile only warns: a fence that is refused for a file's mode would cost a failover.
func (r *reader) inspectSecretFile(key, path string) {
	info, err := os.Stat(path)
	if err != nil {
		return
	}
	if mode := info.Mode().Perm(); mode&0o026 != 0 {
		r.warn(key, fmt.Sprintf("others can read or write %s (mode %04o)", path, mode), "chmod 600 "+textfile.ShellPath(path))
	} else if agent, packaged := keys.PackagedAgent(); packaged && r.strict && os.Geteuid() == 0 {
		if advice := agent.Advice(path); advice != nil {
			r.warn(key, path+": "+advice.Problem, advice.Mend)
		}
	}
}

func (r *reader) compareWithMetadata(key, agent string, metadata fence.Metadata, given []fenceParam, complete bool) {
	for _, action := range []fence.Action{fence.ActionOff, fence.ActionStatus} {
		if metadata.Lacks(action) {
			r.fault(key+".agent", fmt.Sprintf("%s has no action %s, so it cannot confirm that a box is off", agent, action),
				"pick another agent, or call this one from takeover.fence")
			return
		}
	}
	var names, known []string
	for _, p := range metadata.Parameters {
		if !p.Deprecated {
			known = append(known, p.Name)
		}
	}
	for _, p := range given {
		described, found := metadata.Parameter(p.name)
		if found || p.name == "nodename" {
			names = append(names, p.name)
			if form := described.Expects(p.value); form != "" {
				r.fault(p.key, p.line+agent+" does not take this value for "+described.Name, "write "+form)
			}
			continue
		}
		mend := "see `man " + agent + "` for those that it has"
		if strings.HasPrefix(p.name, "pcmk_") {
			mend = "remove it, since only Pacemaker reads it; each supervisor has a fence of its own, with plug to name an outlet or a machine"
		} else if meant, found := nearest(strings.ToLower(p.name), known); found {
			names, mend = append(names, meant), "did you mean "+quote(meant)+"?"
		}
		r.fault(p.key, p.line+agent+" has no such parameter", mend)
	}
	if missing := metadata.Missing(names); missing != nil && complete {
		r.fault(key+".params", "lacks "+strings.Join(missing, " and ")+", which "+agent+" requires", "add it here, or to the params_file")
	}
}
