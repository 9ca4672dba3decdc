package config

import (
	"slices"
	"strings"
	"time"

	"github.com/regent/regent/internal/role/ocf"
	"github.com/regent/regent/internal/role/resource"
)

// maxResources bounds the state that a heartbeat carries.
const maxResources = 64

// Resource is a part of the role that an OCF agent, or the operator's own
// commands, start and stop. It has either OCF, or Start and Stop.
type Resource struct {
	Name                 string
	OCF                  OCFAgent
	Params               Params
	Start, Stop, Monitor Command
	Interval             time.Duration // between monitors
	Timeout              time.Duration // for each start, stop and monitor
	AsRoot               bool
}

// OCFAgent names a resource agent.
type OCFAgent = ocf.Agent

// Spec returns the resource as the role takes it.
func (res Resource) Spec() resource.Spec {
	return resource.Spec{
		Name: res.Name, OCF: res.OCF, Params: res.Params, Start: res.Start, Stop: res.Stop, Monitor: res.Monitor,
		Interval: res.Interval, Timeout: res.Timeout, AsRoot: res.AsRoot,
	}
}

func resourceEntry(res *Resource) readFunc {
	return func(r *reader, key string, v *value) {
		// Most agents advise timeouts of a minute or less.
		*res = Resource{Interval: 10 * time.Second, Timeout: time.Minute}
		fields := []field{
			{"name", scalar(&res.Name, resourceName)},
			{"ocf", scalar(&res.OCF, ocfAgent)},
			{"params", params(&res.Params)},
			{"start", command(&res.Start)},
			{"stop", command(&res.Stop)},
			{"monitor", command(&res.Monitor)},
			{"interval", scalar(&res.Interval, duration(minPollInterval))},
			{"timeout", scalar(&res.Timeout, duration(minInterval))},
			{"as_root", scalar(&res.AsRoot, boolean)},
		}
		v = r.withoutPacemakersKeys(key, v)
		if r.table(key, v, fields) {
			r.need(key+".name", "name the resource; status and the log call it that")
			r.resourceRules(key, res)
		}
	}
}

// withoutPacemakersKeys refuses the keys that come from a Pacemaker resource,
// which deserve more than "unknown key".
func (r *reader) withoutPacemakersKeys(key string, v *value) *value {
	rest := *v
	rest.children = slices.DeleteFunc(slices.Clone(v.children), func(child *value) bool {
		switch name := canonical(child.name); name {
		case "promotable", "promote", "demote":
			r.add(child.fault(childKey(key, name), "promotable resources are not supported", promotableMend))
		case "clone":
			r.add(child.fault(childKey(key, name), "a resource runs only on the active", "to run its service on every box, enable a unit there and add a check"))
		case "op", "operations":
			r.add(child.fault(childKey(key, name), "actions have no settings of their own", "set interval and timeout on the resource"))
		default:
			return false
		}
		return true
	})
	return &rest
}

// resourceName is stricter than label, because agents put the name into file
// names and shell commands without quoting it.
func resourceName(text string) (string, *complaint) {
	return word(text, maxName, asciiOr("._-"), "use letters, digits, dots, hyphens and underscores")
}

// ocfAgent parses PROVIDER:TYPE, also with Pacemaker's "ocf:" before it.
func ocfAgent(text string) (OCFAgent, *complaint) {
	const mend = `write PROVIDER:AGENT, as in "heartbeat:Filesystem"`
	parts := strings.FieldsFunc(text, func(c rune) bool { return c == ':' })
	if len(parts) == 3 && parts[0] == "ocf" {
		parts = parts[1:]
	}
	switch {
	case len(parts) == 2 && slices.Contains([]string{"systemd", "service", "lsb"}, parts[0]):
		return OCFAgent{}, &complaint{quote(text) + " is a service, not an OCF agent", "remove this resource, and list " + printable(parts[1]) + " under units"}
	case len(parts) == 2 && parts[0] == "stonith":
		return OCFAgent{}, &complaint{quote(text) + " is a fence agent", "remove this resource, and make " + printable(parts[1]) + " the agent of a supervisor's fence"}
	case len(parts) != 2 || parts[0] == "ocf":
		return OCFAgent{}, &complaint{quote(text) + " is not the name of an OCF agent", mend}
	}
	for _, part := range parts {
		if _, wrong := word(part, maxName, asciiOr("._-+"), mend); wrong != nil {
			return OCFAgent{}, wrong
		}
		if part[0] == '.' {
			return OCFAgent{}, &complaint{quote(part) + " starts with a dot", mend}
		}
	}
	return OCFAgent{Provider: parts[0], Type: parts[1]}, nil
}

func (r *reader) resourceRules(key string, res *Resource) {
	if r.given(key + ".ocf") {
		for _, action := range []string{"start", "stop", "monitor"} {
			if r.given(key + "." + action) {
				r.fault(key+"."+action, "a resource has either an OCF agent or commands", "remove ocf, or start, stop and monitor")
			}
		}
		return
	}
	if !r.given(key+".start") && !r.given(key+".stop") {
		r.fault(key, "has no way to start and stop", "give it ocf, or start and stop commands")
		return
	}
	if res.Start == nil && !r.faulty[key+".start"] {
		r.fault(key+".start", "is missing or empty", "give a command that exits with 0 once the resource runs")
	}
	if res.Stop == nil && !r.faulty[key+".stop"] {
		r.fault(key+".stop", "is missing or empty", "give a command that exits with 0 once the resource has stopped, also if it was not running")
	}
	if len(res.Params) > 0 {
		r.fault(key+".params", "only an OCF agent takes parameters", "put them into the commands")
	}
	if res.Monitor == nil && r.given(key+".interval") && !r.faulty[key+".monitor"] {
		r.warn(key+".interval", "has no effect without a monitor", "add a monitor command, or remove it")
	}
}

// resourceNameRules refuses two resources of one name.
func (r *reader) resourceNameRules(c *Config) {
	names := uses{}
	for i, res := range c.Resources {
		names.once(r, itemKey("resources", i)+".name", "resource", res.Name, "give each resource a name of its own")
	}
}

func (res Resource) object() object {
	o := object{
		{"name", res.Name}, {"ocf", res.OCF.String()}, {"params", res.Params},
		{"start", res.Start}, {"stop", res.Stop}, {"monitor", res.Monitor},
		{"timeout", res.Timeout}, {"as_root", res.AsRoot},
	}
	if res.Spec().Monitored() {
		o = append(o, property{"interval", res.Interval})
	}
	return o
}
