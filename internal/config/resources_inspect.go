package config

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/regent/regent/internal/role/ocf"
	"github.com/regent/regent/internal/sys/platform"
	"github.com/regent/regent/internal/sys/text"
	"github.com/regent/regent/internal/sys/trust"
)

// inspectResources looks at the resources' programs, and runs none.
func (r *reader) inspectResources(c *Config) {
	for i, res := range c.Resources {
		key := itemKey("resources", i)
		r.inspectCommand(key+".start", res.Start)
		r.inspectCommand(key+".stop", res.Stop)
		r.inspectCommand(key+".monitor", res.Monitor)
		if !res.Spec().IsOCF() || installed(res.OCF.Path()) {
			continue
		}
		problem, agents := "this box has no executable OCF agent "+res.OCF.Path(), ocf.Installed()
		switch meant, found := nearest(res.OCF.String(), agents); {
		case len(agents) == 0: // The file may be checked before it goes to its box.
			r.warn(key+".ocf", problem, "install the package resource-agents")
		case meant == res.OCF.String():
			r.cannotWork(key+".ocf", problem, "run chmod +x on it")
		case found:
			r.cannotWork(key+".ocf", problem, "did you mean "+quote(meant)+"? If not, install it")
		default:
			r.cannotWork(key+".ocf", problem, "install it, or compare with "+ocf.Directory())
		}
	}
}

// examineResources asks each OCF agent about its parameters. Only regent check
// does so: a starting agent must not wait for it.
func (r *reader) examineResources(c *Config, service platform.Service) {
	for i, res := range c.Resources {
		key := itemKey("resources", i)
		if !res.Spec().IsOCF() || r.faulty[key] || !installed(res.OCF.Path()) {
			continue
		}
		if service.User != "" && !r.given(key+".as_root") {
			r.warn(key, "runs without root's rights, which nearly every OCF agent needs", "add as_root: true, or as_root: false if this one does not")
		}
		// Root would not run this file for the agent, so neither does it here.
		if err := trust.File(res.OCF.Path()); err != nil && service.User != "" && os.Geteuid() == 0 {
			r.warn(key+".ocf", "is not asked about its parameters: "+text.Safe(err.Error()), "then check again")
			continue
		}
		description, err := res.OCF.Describe(context.Background())
		if err != nil {
			r.warn(key+".ocf", "does not describe itself, so its parameters are not checked: "+err.Error(), "mend its meta-data action")
			continue
		}
		if r.compareWithDescription(key, res, description); !r.faulty[key] && description.Has(ocf.Validate) {
			r.validate(key, res)
		}
	}
}

const promotableMend = "run its service as a unit on every box, and promote and demote it with start and stop commands"

func (r *reader) compareWithDescription(key string, res Resource, d ocf.Description) {
	if d.Promotable() {
		r.fault(key+".ocf", res.OCF.String()+" is a promotable resource, and regent supports none", promotableMend)
		return
	}
	var meant []string
	for _, name := range slices.Sorted(maps.Keys(res.Params)) {
		if d.Takes(name) {
			continue
		}
		mend := "remove it; the agent takes " + cmp.Or(strings.Join(d.Names(), ", "), "none")
		if near, found := nearestInAnyCase(name, d.Names()); found {
			mend, meant = "did you mean "+quote(near)+"?", append(meant, near)
		}
		r.fault(key+".params."+name, res.OCF.String()+" has no such parameter", mend)
	}
	for _, p := range d.Parameters {
		if p.Needed() && res.Params[p.Name] == "" && !slices.Contains(meant, p.Name) {
			mend := "add it under params"
			if summary := strings.Join(strings.Fields(p.Summary), " "); summary != "" {
				mend += "; the agent describes it as " + quote(summary)
			}
			r.fault(key+".params", fmt.Sprintf("the parameter %s is missing, which %s requires", quote(p.Name), res.OCF), mend)
		}
	}
	if advised := d.AdvisedTimeout(); advised > res.Timeout && !r.given(key+".timeout") {
		r.warn(key, fmt.Sprintf("%s advises a timeout of %s, and the default is %s", res.OCF, durationText(advised), durationText(res.Timeout)), "set timeout")
	}
}

func nearestInAnyCase(name string, known []string) (string, bool) {
	if i := slices.IndexFunc(known, func(k string) bool { return strings.EqualFold(k, name) }); i >= 0 {
		return known[i], true
	}
	return nearest(name, known)
}

func (r *reader) validate(key string, res Resource) {
	if res.AsRoot && os.Geteuid() != 0 {
		r.warn(key, "the agent is not asked to validate its parameters, for which it needs root", "run regent check as root")
		return
	}
	switch status, complaint := res.Spec().Instance().Validate(context.Background()); status {
	case ocf.Success, ocf.Unimplemented:
	case ocf.BadArguments, ocf.NotConfigured:
		r.fault(key+".params", res.OCF.String()+" rejects them: "+complaint, "correct them")
	default: // What it lacks may be installed later, or come with an earlier resource.
		r.warn(key, res.OCF.String()+" finds that it could not start here now: "+complaint, "mend that before this box is needed")
	}
}

// examineRoot finds what the root helper would refuse. An agent that is root needs none.
func (r *reader) examineRoot(c *Config, box platform.Facts) {
	uses := rootUses(c)
	if len(uses) == 0 || box.Agent.User == "" {
		return
	}
	if box.Units[platform.ProxySocket].Load != platform.Loaded {
		r.warn(uses[0].key, "cannot run as root: "+platform.ProxySocket+" is missing or masked", "install or unmask it, and start it")
	}
	path, _ := filepath.Abs(c.Path) // Without a working directory it is no installed file.
	if _, named := InstanceOf(path); !named || filepath.Dir(path) != Dir() {
		r.warn(uses[0].key, "runs as root only if a role's file in "+Dir()+" lists it so", "install this file there")
	} else if refusal, refused := errors.AsType[*trust.Error](trust.File(path)); refused {
		r.fault(uses[0].key, "would not be run as root, since "+text.Safe(refusal.Problem), refusal.Mend)
	}
	for _, use := range uses {
		// A program that is absent has had its warning.
		if refusal, refused := errors.AsType[*trust.Error](VetForRoot(use.command.Argv)); refused && !refusal.Absent && !r.faulty[use.key] {
			r.fault(use.key, "would not be run as root, since "+text.Safe(refusal.Problem), refusal.Mend)
		}
	}
}
