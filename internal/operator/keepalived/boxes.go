package keepalived

import (
	"cmp"
	"fmt"
	"net/netip"
	"slices"
	"strings"

	"github.com/regent/regent/internal/config"
	"github.com/regent/regent/internal/operator/keepalived/conf"
	"github.com/regent/regent/internal/operator/keepalived/report"
	"github.com/regent/regent/internal/operator/keepalived/vrrp"
	"github.com/regent/regent/internal/sys/lazy"
)

// A box is one machine that runs keepalived.
type box struct {
	name  string       // empty until nameBoxes, unless a flag or a condition gives it
	given []netip.Addr // its addresses, if a flag gives them
	// The rest is unset for a box whose file we do not have.
	path   string
	file   *conf.File
	config *vrrp.Config
}

var boxName = lazy.Regexp(`^[A-Za-z0-9][\w.-]{0,62}$`)

// flagged tells whether the flags list all the boxes. A single flag only adds to what the files say.
func (im *importer) flagged() bool { return len(im.Supervisors) > 1 }

// readBoxes settles which box has which file, and reads each as that box does.
func (im *importer) readBoxes() error {
	files := im.Request.Files
	switch most := config.Room("supervisors"); {
	case max(len(files), len(im.Supervisors)) > most:
		return fmt.Errorf("a cluster has at most %d supervisors; name no more files or boxes than that", most)
	case im.flagged() && len(files) > len(im.Supervisors):
		return fmt.Errorf("there are %d files and %d supervisors; give one --supervisor for each box, in the order of the files", len(files), len(im.Supervisors))
	}
	for _, s := range im.Supervisors {
		if !boxName().MatchString(s.Name) {
			return fmt.Errorf("--supervisor: %q is no host name; use letters, digits, dots, hyphens and underscores, and begin with a letter or a digit", s.Name)
		}
	}
	survey, err := conf.Read(files[0], "")
	if err != nil {
		return err
	}
	count := max(len(files), len(im.Supervisors))
	// One file with conditions is the file of every box.
	shared := len(files) == 1 && len(survey.IDs) > 0
	if shared && !im.flagged() {
		count = min(len(survey.IDs), config.Room("supervisors"))
	}
	for i := range count {
		b := &box{}
		if im.flagged() {
			b.name, b.given = im.Supervisors[i].Name, im.Supervisors[i].Addresses
		}
		if i < len(files) || shared {
			b.path = files[min(i, len(files)-1)]
		}
		im.boxes = append(im.boxes, b)
	}
	if len(files) == 1 && !shared && im.flagged() {
		owner := im.ownerOf(files[0], vrrp.Read(survey, &report.Notes{}))
		im.boxes[0].path, owner.path = "", files[0]
	}
	for i, id := range im.conditionIDs(survey.IDs) {
		if b := im.boxes[i]; b.path != "" {
			if b.file, err = conf.Read(b.path, id); err != nil {
				return err
			}
			b.config = vrrp.Read(b.file, &im.notes)
		}
	}
	return nil
}

// conditionIDs returns the name under which each box reads "@name" conditions.
func (im *importer) conditionIDs(named []string) []string {
	ids := make([]string, len(im.boxes))
	for i, b := range im.boxes {
		ids[i], _, _ = strings.Cut(b.name, ".") // keepalived goes by the host name without its domain
		if slices.Contains(named, b.name) {
			ids[i] = b.name
		}
	}
	if slices.ContainsFunc(ids, func(id string) bool { return slices.Contains(named, id) }) {
		return ids
	}
	named = im.orderBySource(named[:min(len(named), len(ids))])
	for i, id := range named {
		b := im.boxes[i]
		if ids[i] = id; b.name == "" && boxName().MatchString(id) {
			b.name = id
		} else if b.name != "" {
			im.assume("%s is the box that the conditions call @%s. If it is not, use the conditions' names in --supervisor.", b.name, id)
		}
	}
	return ids
}

// orderBySource moves each name to the place of the box whose address it sends from.
func (im *importer) orderBySource(named []string) []string {
	ordered := slices.Clone(named)
	for _, id := range named {
		file, err := conf.Read(im.Request.Files[0], id)
		if err != nil || !im.flagged() {
			break // The caller meets the same error.
		}
		sources, _ := namedAddresses(vrrp.Read(file, &report.Notes{}))
		if to := slices.IndexFunc(im.boxes[:len(named)], func(b *box) bool { return overlap(b.given, sources) }); to >= 0 {
			from := slices.Index(ordered, id)
			ordered[from], ordered[to] = ordered[to], ordered[from]
		}
	}
	return ordered
}

// namedAddresses returns the addresses that a file gives as its box's own, and as its peers'.
func namedAddresses(c *vrrp.Config) (sources, peers []netip.Addr) {
	for _, role := range c.Roles {
		for _, v := range role.Instances {
			sources = append(sources, v.Source.Value)
			for _, peer := range v.Peers {
				peers = append(peers, peer.Value)
			}
		}
	}
	return sources, peers
}

func overlap(some, others []netip.Addr) bool {
	return slices.ContainsFunc(some, func(a netip.Addr) bool { return slices.Contains(others, a.WithZone("")) })
}

// ownerOf returns the box that a lone file belongs to: the first, unless something says otherwise.
func (im *importer) ownerOf(path string, c *vrrp.Config) *box {
	sources, peers := namedAddresses(c)
	for _, owns := range []func(*box) bool{
		func(b *box) bool { return overlap(b.given, sources) },
		func(b *box) bool { return !overlap(b.given, peers) },
		func(b *box) bool {
			return conf.Installed(path) && (im.Host.isCalled(b.name) || im.Host.hasAny(b.given))
		},
	} {
		if fit := slices.DeleteFunc(slices.Clone(im.boxes), func(b *box) bool { return !owns(b) }); len(fit) == 1 {
			return fit[0]
		}
	}
	im.assume("%s is %s's file. If it is not, put its box's --supervisor first.", path, im.boxes[0].name)
	return im.boxes[0]
}

func (h Host) isCalled(name string) bool {
	short, _, _ := strings.Cut(h.Name, ".")
	return strings.EqualFold(h.Name, name) || strings.EqualFold(short, name)
}

func (h Host) hasAny(addresses []netip.Addr) bool {
	return slices.ContainsFunc(h.Addresses, func(own netip.Prefix) bool { return overlap(addresses, []netip.Addr{own.Addr()}) })
}

// nameBoxes names those that have no name yet. Letters go by the order of the
// addresses, so that an import on either box gives the same.
func (im *importer) nameBoxes() {
	first := map[*box]netip.Addr{}
	for _, c := range slices.Backward(im.clusters) {
		for _, m := range c.members {
			first[m.box] = m.addresses[0]
			if len(im.Supervisors) == 1 && overlap(im.Supervisors[0].Addresses, m.addresses) {
				m.name = im.Supervisors[0].Name
			}
		}
	}
	byAddress := slices.SortedStableFunc(slices.Values(im.boxes), func(a, b *box) int { return first[a].Compare(first[b]) })
	var lettered []string
	for i, b := range byAddress {
		for letter := 'a' + rune(i); b.name == ""; letter++ {
			if !slices.ContainsFunc(im.boxes, func(other *box) bool { return strings.EqualFold(other.name, string(letter)) }) {
				b.name = string(letter)
				if first[b].IsValid() {
					lettered = append(lettered, fmt.Sprintf("%s is called %s", first[b], b.name))
				}
			}
		}
	}
	if lettered != nil {
		im.assume("%s. To use host names, give --supervisor NAME=ADDRESS for each box.", strings.Join(lettered, ", and "))
	}
	for _, c := range im.clusters {
		if !im.flagged() {
			slices.SortFunc(c.members, func(a, b *member) int { return cmp.Compare(a.name, b.name) })
		}
	}
}

// node returns the member that a cluster's file is for: this machine if it is one, or else the file's owner.
func (im *importer) node(c *cluster) (node *member, byHostname bool) {
	for _, m := range c.members {
		if im.Host.isCalled(m.name) {
			return m, true
		}
	}
	for _, m := range c.members {
		if im.Host.hasAny(m.addresses) {
			return m, false
		}
	}
	return c.lead, false
}

// noteSkipped gives a fate to each conditional line that no box has read.
func (im *importer) noteSkipped() {
	type line struct {
		file   string
		number int
	}
	read := map[line]bool{}
	for _, entry := range im.notes.Entries() {
		read[line{entry.File, entry.Line}] = true
	}
	for _, b := range im.boxes {
		if b.file == nil {
			continue
		}
		for _, s := range b.file.Skipped {
			if !read[line{s.File, s.Line}] {
				im.notes.Add(s, report.Ignored, "its condition holds on none of these boxes")
			}
		}
	}
}
