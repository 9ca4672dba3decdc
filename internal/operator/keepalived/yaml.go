package keepalived

import (
	"fmt"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/regent/regent/internal/sys/lazy"
	"github.com/regent/regent/internal/sys/text"
)

// yaml returns the text of the file. With an empty node, each box finds itself by its host name.
func (d *draft) yaml(node string) string {
	c := d.cluster
	lines := []string{
		"# Imported from " + strings.ReplaceAll(text.Safe(d.from.Text+" in "+d.from.File), "\uFFFD", "?") + ".",
		"# Every key is explained in /usr/share/doc/regent/regent.yaml.",
		"",
		"cluster: " + scalar(c.name),
	}
	if node != "" {
		lines = append(lines, "node: "+scalar(node)+"  # which of the supervisors this box is")
	}
	lines = append(lines, "key_file: "+KeyFile, "port: "+strconv.Itoa(c.port), "",
		"# The highest id is preferred. The n-th addresses of two boxes form one heartbeat path.", "supervisors:")
	for _, m := range c.members {
		addresses := make([]string, len(m.addresses))
		for i, addr := range m.addresses {
			addresses[i] = addr.String()
		}
		lines = append(lines, "  - "+flow([]field{
			{key: "name", value: m.name}, {key: "id", value: strconv.Itoa(m.id), bare: true}, {key: "addresses", list: addresses},
		}))
	}
	return strings.Join(append(lines, d.settings()...), "\n") + "\n"
}

// settings returns the lines that stem from one box's file.
func (d *draft) settings() (lines []string) {
	section := func(comment string, body ...string) {
		if lines = append(lines, ""); comment != "" {
			lines = append(lines, "# "+comment)
		}
		lines = append(lines, body...)
	}
	list := func(key listKey, comment string) {
		body := []string{string(key) + ":"}
		for _, e := range d.lists[key] {
			body = append(body, "  - "+flow(e.fields))
		}
		if len(body) > 1 {
			section(comment, body...)
		}
	}
	list(addressList, "")
	list(routeList, "")
	list(requiredList, "The box with more of these links up gets the role.")
	list(checkList, "A box on which one of these fails loses to one on which none does.")
	if d.hooks != nil {
		body := []string{"hooks:"}
		for _, hook := range d.hooks {
			body = append(body, "  "+hook.yaml())
		}
		section("The notify scripts. No failover waits for them.", append(body, "  as_root: true", "  timeout: "+duration(notifyLimit))...)
	}
	if d.refresh != nil {
		section("", "announce: {refresh: "+duration(*d.refresh)+"}")
	}
	if d.cluster.preempt {
		section("The preferred box takes the role back once it has been fit for this long.",
			"features: {preempt: true}", "election: {preempt_after: "+duration(d.cluster.preemptAfter)+"}")
	}
	return lines
}

func flow(fields []field) string {
	if fields[0].key == "" {
		return scalar(fields[0].value)
	}
	pairs := make([]string, len(fields))
	for i, f := range fields {
		pairs[i] = f.yaml()
	}
	return "{" + strings.Join(pairs, ", ") + "}"
}

func (f field) yaml() string {
	switch {
	case f.list != nil:
		items := make([]string, len(f.list))
		for i, item := range f.list {
			items[i] = scalar(item)
		}
		return f.key + ": [" + strings.Join(items, ", ") + "]"
	case f.bare:
		return f.key + ": " + f.value
	}
	return f.key + ": " + scalar(f.value)
}

var (
	// plainScalar matches words, paths, options, IPv4 addresses and durations, which YAML leaves as they are.
	plainScalar = lazy.Regexp(`^(?:(?:--?)?[A-Za-z/][\w./-]*|\d+\.\d+\.\d+\.\d+(?:/\d+)?|\d+m?s)$`)
	yamlWords   = strings.Fields("null true false yes no on off y n")
)

// scalar quotes whatever YAML could take for anything but this very text.
func scalar(value string) string {
	switch {
	case plainScalar().MatchString(value) && !slices.Contains(yamlWords, strings.ToLower(value)):
		return value
	case strings.ContainsAny(value, `"\`) && !strings.ContainsFunc(value, func(c rune) bool { return c < ' ' || c > '~' }):
		return "'" + strings.ReplaceAll(value, "'", "''") + "'"
	}
	return strconv.Quote(strings.ToValidUTF8(value, "\uFFFD"))
}

func duration(d time.Duration) string {
	if d%time.Second == 0 {
		return fmt.Sprintf("%ds", d/time.Second)
	}
	return fmt.Sprintf("%dms", d.Milliseconds())
}
