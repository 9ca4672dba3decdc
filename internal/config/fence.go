package config

import (
	"maps"
	"path/filepath"
	"slices"
	"strings"
	"time"
	"unicode"

	"github.com/regent/regent/internal/fence"
)

// Fence says how a supervisor is switched off.
type Fence struct {
	Agent      string // a program's name, or its full path
	Params     Params
	ParamsFile string        // holds further parameters, which a Config never does
	Timeout    time.Duration // for each run of the agent
	Interval   time.Duration // between questions for the device's status
}

func fenceOf(dst **Fence) readFunc {
	return func(r *reader, key string, v *value) {
		if v.shape == shapeScalar || v.shape == shapeList {
			r.fault(key, "is "+v.shape.String(), "write {agent: NAME, params: {...}}; a command of your own belongs in takeover.fence")
			return
		}
		// The agents' own timeouts add up to half a minute, and they explain a failure better than ours.
		f := &Fence{Timeout: time.Minute, Interval: 20 * time.Second}
		fields := []field{
			{"agent", scalar(&f.Agent, fenceAgent)},
			{"params", fenceParams(&f.Params)},
			{"params_file", optionalPath(&f.ParamsFile)},
			{"timeout", scalar(&f.Timeout, duration(minInterval))},
			{"interval", scalar(&f.Interval, duration(minPollInterval))},
		}
		if r.table(key, v, fields) {
			r.need(key+".agent", "name the device's fence agent, such as fence_ipmilan")
			*dst = f
		}
	}
}

func fenceAgent(text string) (string, *complaint) {
	const mend = "write a name such as fence_ipmilan, or a full path; options belong in params"
	if strings.Contains(text, " -") { // not quoted: one of them may be a password
		return "", &complaint{"is a command line", mend}
	}
	if filepath.IsAbs(text) {
		return word(text, maxFileName, notCurlyQuote, mend)
	}
	return word(text, maxName, asciiOr("._-"), mend)
}

// fenceParams is params for values that may be secret: no fault quotes one.
func fenceParams(dst *Params) readFunc {
	return func(r *reader, key string, v *value) {
		sound := *v
		sound.children = slices.DeleteFunc(slices.Clone(v.children), func(child *value) bool {
			name := trimmed(child.name)
			problem, mend := fence.Refusal(name, child.text)
			if end := strings.IndexFunc(name, func(c rune) bool { return c == '=' || c == ':' || unicode.IsSpace(c) }); end >= 0 {
				name, problem, mend = name[:end], "the name runs into its value", "write NAME: VALUE, with a space after the colon"
			}
			if problem != "" && v.shape == shapeTable {
				r.add(child.fault(childKey(key, printable(name)), problem, mend))
				r.markFaulty(key)
			}
			return problem != ""
		})
		params(dst)(r, key, &sound)
	}
}

func fenceKey(i int) string { return itemKey("supervisors", i) + ".fence" }

func (r *reader) fenceRules(c *Config) {
	for i, s := range c.Supervisors {
		if s.Fence == nil {
			continue
		}
		if c.Takeover.Fence != nil {
			r.fault("takeover.fence", "is set beside "+fenceKey(i), "keep either the command or the supervisors' fence agents")
			return
		}
		// A file of its own may hold what tells two devices apart.
		same := func(other Member) bool {
			return other.Fence != nil && other.Fence.Agent == s.Fence.Agent && other.Fence.ParamsFile == s.Fence.ParamsFile &&
				len(s.Fence.Params) > 0 && maps.Equal(other.Fence.Params, s.Fence.Params)
		}
		if first := slices.IndexFunc(c.Supervisors[:i], same); first >= 0 {
			r.warn(fenceKey(i), "is the same as "+c.Supervisors[first].Name+"'s, so it may switch the wrong box off",
				"give each supervisor the address or the plug of its own device")
		}
	}
}

func hasFence(m Member) bool { return m.Fence != nil }

// fences reports whether any supervisor can be fenced.
func (c *Config) fences() bool {
	return c.Takeover.Fence != nil || slices.ContainsFunc(c.Supervisors, hasFence)
}

// fencesAll reports whether every supervisor can be fenced.
func (c *Config) fencesAll() bool {
	return c.Takeover.Fence != nil || !slices.ContainsFunc(c.Supervisors, func(m Member) bool { return !hasFence(m) })
}

func (r *reader) adviseOnFences(c *Config) {
	for i, s := range c.Supervisors {
		if s.Fence == nil {
			if c.Takeover.Fence == nil && c.fences() && !r.faulty[itemKey("supervisors", i)] {
				r.warn(itemKey("supervisors", i), s.Name+" has no fence, though another supervisor has, so it is replaced without being switched off",
					"give it a fence too")
			}
			continue
		}
		for _, name := range slices.Sorted(maps.Keys(s.Fence.Params)) {
			if fence.IsSecret(name) {
				r.warn(fenceKey(i)+".params."+name, "is a secret in a file that every user may read", "move it to a params_file")
			}
		}
	}
}

func (f *Fence) object() object {
	var shown Params
	if len(f.Params) > 0 {
		shown = maps.Clone(f.Params)
	}
	for name := range shown {
		if fence.IsSecret(name) {
			shown[name] = fence.Hidden
		}
	}
	return object{{"agent", f.Agent}, {"params", shown}, {"params_file", f.ParamsFile}, {"timeout", f.Timeout}, {"interval", f.Interval}}
}
