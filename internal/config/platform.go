package config

import (
	"fmt"
	"os"
	"os/user"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"syscall"

	"github.com/regent/regent/internal/sys/platform"
)

const (
	// The oldest supported versions are those of RHEL 8.
	oldestKernel, oldestSystemd = "4.18", "239"
	// Before this version polkit reads no rules, and cannot tell units apart.
	oldestPolkitWithRules = "0.106"
)

// older compares the leading numbers of two versions. One without any is not older.
func older(version, than string) bool {
	numbers := func(text string) (all []int) {
		for part := range strings.SplitSeq(regexp.MustCompile(`\d+(\.\d+)*`).FindString(text), ".") {
			if n, err := strconv.Atoi(part); err == nil {
				all = append(all, n)
			}
		}
		return all
	}
	return numbers(version) != nil && slices.Compare(numbers(version), numbers(than)) < 0
}

// unitUse is a place where the file names a unit.
type unitUse struct {
	key, name string
	managed   bool // the agent starts and stops it; otherwise a check only looks at it
}

func unitUses(c *Config) (all []unitUse) {
	if c.Kind() != KindSupervisor {
		return nil
	}
	for i, name := range c.Units {
		all = append(all, unitUse{itemKey("units", i), name, true})
	}
	for i, k := range c.Checks {
		all = append(all, unitUse{itemKey("checks", i) + ".unit", k.Unit, false})
	}
	return slices.DeleteFunc(all, func(use unitUse) bool { return use.name == "" })
}

func unitNames(c *Config) (names []string) {
	for _, use := range unitUses(c) {
		names = append(names, use.name)
	}
	return names
}

// inspectPlatform warns of what the kernel, systemd and polkit lack for this
// configuration. granted lists the units that the agent may start and stop.
func (r *reader) inspectPlatform(c *Config, box platform.Facts, granted []string) {
	if older(box.Kernel, oldestKernel) {
		r.warn("", "this box runs Linux "+printable(box.Kernel)+", and regent needs "+oldestKernel, "upgrade the kernel")
	}
	if older(box.Systemd, oldestSystemd) {
		r.warn("", "this box runs systemd "+printable(box.Systemd)+", and regent's units need "+oldestSystemd, "upgrade it")
	}
	for _, p := range r.programs {
		if !r.runsAsRoot(p.key) {
			r.inspectSandbox(p, box.Agent)
		}
	}
	if c.Kind() != KindWitness {
		r.examineRoot(c, box)
	}
	if c.Kind() == KindSupervisor {
		r.examineResources(c, box.Agent)
	}
	uses := unitUses(c)
	switch {
	case len(uses) == 0:
	case box.BusError != nil && !box.Booted:
		r.warn(uses[0].key, "needs systemd, which does not run on this box", "use hooks and command checks instead of units")
	case box.BusError != nil:
		r.warn(uses[0].key, "needs D-Bus, over which systemd does not answer: "+printable(box.BusError.Error()), "install dbus, and start it")
	default:
		r.inspectUnits(uses, box.Units)
		if uses[0].managed && box.Agent.User != "" {
			r.inspectGrant(uses, box, granted)
		}
	}
}

func (r *reader) inspectUnits(uses []unitUse, units map[string]platform.Unit) {
	firstKey := map[string]string{}
	for _, use := range uses {
		unit, known := units[use.name]
		switch {
		case !known:
		case unit.Load == platform.NotFound:
			r.warn(use.key, "this box has no unit "+use.name, "install it, or compare with `systemctl list-unit-files`")
		case unit.Load == platform.Masked:
			r.warn(use.key, use.name+" is masked, so it cannot start", "run `systemctl unmask "+use.name+"`")
		case unit.Load == platform.BadName:
			r.warn(use.key, "systemd takes "+use.name+" for no unit's name", "a template needs an instance, as in name@instance.service")
		case unit.Load != platform.Loaded:
			r.warn(use.key, "systemd cannot load "+use.name, "see `systemctl status "+use.name+"`")
		case !use.managed:
		case unit.Name == "regent.service", strings.HasPrefix(unit.Name, "regent@"):
			r.warn(use.key, "is an agent's own unit, which a standby would stop", "remove it")
		case firstKey[unit.Name] != "":
			r.warn(use.key, fmt.Sprintf("is %s, as %s is", unit.Name, firstKey[unit.Name]), "list it once")
		case unit.RefusesManual:
			r.warn(use.key, use.name+" refuses to be started or stopped by itself", "list the unit that pulls it in")
		case unit.Enabled && unit.Name == use.name: // an alias exists only while its unit is enabled
			r.warn(use.key, use.name+" is enabled, so it starts at boot on a standby too", "run `systemctl disable "+use.name+"`")
		}
		if use.managed && firstKey[unit.Name] == "" {
			firstKey[unit.Name] = use.key
		}
	}
}

// inspectGrant warns if an agent that is not root would be refused its units.
func (r *reader) inspectGrant(uses []unitUse, box platform.Facts, granted []string) {
	for _, use := range uses {
		if use.managed && !slices.Contains(granted, use.name) {
			r.warn(use.key, "the packaged agent is granted only the units that "+DefaultPath+" or another role's file beside it lists", "list "+use.name+" there")
		}
	}
	// regent.service starts the proxy's socket, unless that is missing or masked.
	if box.Units[platform.ProxySocket].Load == platform.Loaded {
		return
	}
	var lack string
	switch {
	case box.Polkit == "":
		lack = "polkit does not run"
	case older(box.Polkit, oldestPolkitWithRules):
		lack = "polkit " + printable(box.Polkit) + " cannot grant single units"
	case !box.HasRule:
		lack = "polkit lacks the rule 50-regent.rules"
	default:
		return
	}
	r.warn("units", "the agent may not start or stop them: "+lack+", and "+platform.ProxySocket+" is missing or masked",
		"install or unmask "+platform.ProxySocket+", and start it")
}

// inspectSandbox warns of a program that works in the operator's shell, but not
// under regent.service.
func (r *reader) inspectSandbox(p program, agent platform.Service) {
	under := func(dirs ...string) bool {
		return slices.ContainsFunc(dirs, func(dir string) bool { return strings.HasPrefix(p.path, dir+"/") })
	}
	orRoot := ", or set as_root: true"
	if strings.Contains(p.key, "fence") {
		orRoot = ""
	}
	switch {
	case agent.ProtectHome && under("/home", "/root", "/run/user"), agent.PrivateTmp && under("/tmp", "/var/tmp"):
		r.warn(p.key, agent.Name+" hides "+printable(p.path)+" from the agent", "move it, for example to /usr/local/bin"+orRoot)
	case agent.User == "":
	case filepath.Base(p.path) == "sudo" || filepath.Base(p.path) == "su":
		r.warn(p.key, "nothing that the packaged agent runs can become root", "put that work into a unit, and list it under units"+orRoot)
	case !mayExecute(agent.User, p.path):
		r.warn(p.key, "the user "+printable(agent.User)+" may not execute "+printable(p.path), "run chmod a+rx on it"+orRoot)
	}
}

// mayExecute is false only if the file's mode surely keeps the user out. The
// unit may give the user any group, but hardly root's.
func mayExecute(name, path string) bool {
	account, err := user.Lookup(name)
	info, statErr := os.Stat(path)
	if err != nil || statErr != nil {
		return true
	}
	stat, known := info.Sys().(*syscall.Stat_t)
	return !known || fmt.Sprint(stat.Uid) == account.Uid || info.Mode()&0o001 != 0 || info.Mode()&0o010 != 0 && stat.Gid != 0
}
