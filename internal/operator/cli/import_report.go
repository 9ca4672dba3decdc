package cli

import (
	"cmp"
	"path/filepath"
	"slices"
	"strconv"
	"strings"

	"github.com/regent/regent/internal/cluster/keys"
	"github.com/regent/regent/internal/config"
	"github.com/regent/regent/internal/config/textfile"
	"github.com/regent/regent/internal/operator/keepalived"
	fates "github.com/regent/regent/internal/operator/keepalived/report"
)

// importReport is what import prints with --json.
type importReport struct {
	Files    []string             `json:"files"`
	Clusters []keepalived.Cluster `json:"clusters"`
	Assumed  []string             `json:"assumed"`
	Settings []fates.Entry        `json:"settings"`
}

func importJSON(result *keepalived.Result, written []initFile) importReport {
	paths := textsOf(written, func(f initFile) string { return f.path })
	return importReport{paths, result.Clusters, append([]string{}, result.Assumed...), result.Settings}
}

var fateHeadings = map[fates.Fate]string{
	fates.NotNeeded:   "Not needed",
	fates.Carried:     "Carried over",
	fates.Ignored:     "Ignored by keepalived itself",
	fates.Differs:     "Behaves differently",
	fates.NeedsPerson: "Needs a person",
}

// importPage ends with what needs attention, since that is what stays on the screen.
func importPage(result *keepalived.Result, dir string, written []initFile) *page {
	out := &page{}
	for _, each := range fates.Fates {
		var lines []string
		for _, entry := range result.Settings {
			if entry.Fate == each {
				lines = append(lines, entry.Where()+": "+entry.Text+" -> "+entry.Detail)
			}
		}
		out.list(fateHeadings[each], lines)
	}
	out.list("Assumed", result.Assumed)
	out.gap()
	rows := [][]string{{"CLUSTER", "PORT", "PREFERRED", "ADDRESSES"}}
	for _, c := range result.Clusters {
		rows = append(rows, []string{c.Name, strconv.Itoa(c.Port), c.Preferred, cmp.Or(strings.Join(c.Addresses, " "), "none")})
	}
	out.table(rows)
	out.gap()
	for _, file := range written {
		out.linef("Wrote %s (%s)", file.path, file.what)
	}
	out.gap()
	importSteps(out, result, dir)
	return out
}

func importSteps(out *page, result *keepalived.Result, dir string) {
	var units, nodes []string
	for _, c := range result.Clusters {
		units = append(units, config.Instance(c.Name).Unit())
		if !c.ByHostname && !slices.Contains(nodes, c.Node) {
			nodes = append(nodes, c.Node)
		}
	}
	out.line("Next steps")
	if n := result.NeedsPerson(); n > 0 {
		out.linef("0. See to what is listed under %q above (%s).", fateHeadings[fates.NeedsPerson], counted(n, "line"))
	}
	if filepath.Clean(dir) == config.Dir() {
		out.linef("1. Copy the configurations and this one key to %s on the other boxes. On every box, run:", config.Dir())
	} else {
		out.linef("1. Copy the configurations and this one key from %s to %s on every box. There, run:", textfile.ShellPath(dir), config.Dir())
	}
	out.line("     " + keys.OwnerCommand(filepath.Join(config.Dir(), keepalived.KeyFile)))
	if nodes != nil {
		out.linef(`   and change the line "node: %s" to that box's own name.`, strings.Join(nodes, `" or "node: `))
	}
	out.line("2. Let the boxes reach each other on those ports, UDP and TCP. On each, run: regent check --all")
	out.line("3. On the backup first, and then on the master:")
	start := "systemctl enable --now " + strings.Join(units, " ")
	if i := slices.IndexFunc(result.Files, func(f keepalived.File) bool { return f.Balancer }); i >= 0 {
		out.line("     cp -n /etc/keepalived/keepalived.conf /etc/keepalived/keepalived.conf.vrrp")
		out.linef("     cp %s /etc/keepalived/keepalived.conf", textfile.ShellPath(filepath.Join(config.Dir(), filepath.Base(result.Files[i].Path))))
		out.line("     systemctl restart keepalived && " + start)
	} else {
		out.line("     systemctl disable --now keepalived && " + start)
	}
	out.line("     regent status --all")
}
