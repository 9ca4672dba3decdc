package keepalived

import (
	"path/filepath"
	"slices"
	"strings"

	"github.com/regent/regent/internal/operator/keepalived/conf"
	"github.com/regent/regent/internal/operator/keepalived/vrrp"
)

// draftBalancer writes the file with which keepalived goes on as a load
// balancer alone, and one more for each box whose own differs.
func (im *importer) draftBalancer() {
	node, _ := im.node(im.clusters[0])
	common := ""
	for _, b := range slices.Concat([]*box{node.box}, im.boxes) {
		if b.config == nil || b.config.Balancer == nil {
			continue
		}
		var out strings.Builder
		out.WriteString("# keepalived as the load balancer alone. Regent holds the virtual addresses.\n")
		for _, s := range b.config.Balancer {
			out.WriteString("\n")
			writeStatement(&out, s, "")
		}
		file := File{Path: vrrp.BalancerFile, Content: out.String(), Balancer: true}
		switch common {
		case "":
			common = file.Content
		case file.Content:
			continue
		default:
			file.Path, file.Box = filepath.Join(b.name, file.Path), b.name
		}
		im.Result.Files = append(im.Result.Files, file)
	}
}

func writeStatement(out *strings.Builder, s *conf.Statement, indent string) {
	out.WriteString(indent + s.Source())
	if s.HasBlock {
		out.WriteString(" {\n")
		for _, inner := range s.Block {
			writeStatement(out, inner, indent+"    ")
		}
		out.WriteString(indent + "}")
	}
	out.WriteString("\n")
}
