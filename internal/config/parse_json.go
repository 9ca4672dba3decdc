package config

import (
	"encoding/json"
	"errors"
	"fmt"
	"strings"
)

func parseJSON(b *builder, content string) (*value, Faults) {
	if strings.TrimSpace(content) == "" {
		return nil, nil
	}
	// Only a whole-file pass reports exact offsets, and what follows the value.
	if err := json.Unmarshal([]byte(content), new(json.RawMessage)); err != nil {
		line := 0
		if syntax, ok := errors.AsType[*json.SyntaxError](err); ok {
			line = b.lineAt(int(syntax.Offset) - 1)
		}
		if strings.Contains(err.Error(), "'{' after top-level value") {
			return nil, b.refuse(line, "a second JSON document starts here", "merge the two")
		}
		return nil, b.refuse(line, "not valid JSON: "+err.Error(),
			"check commas, brackets and quotes; JSON has no comments and no comma after a last entry")
	}
	decoder := json.NewDecoder(strings.NewReader(content))
	decoder.UseNumber()
	return jsonValue(b, decoder, 0)
}

func jsonToken(b *builder, decoder *json.Decoder) (token json.Token, line int, faults Faults) {
	token, err := decoder.Token()
	line = b.lineAt(int(decoder.InputOffset()) - 1)
	if err != nil {
		return nil, line, b.refuse(line, "not valid JSON: "+err.Error(), "check this line")
	}
	return token, line, nil
}

func jsonValue(b *builder, decoder *json.Decoder, depth int) (*value, Faults) {
	token, line, faults := jsonToken(b, decoder)
	if faults != nil {
		return nil, faults
	}
	switch token {
	case nil:
		return b.value(shapeNull, "", line, depth)
	case json.Delim('['):
		return jsonChildren(b, decoder, shapeList, line, depth)
	case json.Delim('{'):
		return jsonChildren(b, decoder, shapeTable, line, depth)
	}
	return b.value(shapeScalar, fmt.Sprint(token), line, depth)
}

// jsonChildren reads up to and including the closing bracket.
func jsonChildren(b *builder, decoder *json.Decoder, s shape, line, depth int) (*value, Faults) {
	parent, faults := b.value(s, "", line, depth)
	if faults != nil {
		return nil, faults
	}
	for decoder.More() {
		var key json.Token
		if s == shapeTable {
			if key, line, faults = jsonToken(b, decoder); faults != nil {
				return nil, faults
			}
		}
		child, faults := jsonValue(b, decoder, depth+1)
		if faults != nil {
			return nil, faults
		}
		if name, named := key.(string); named {
			child.name, child.line = name, line
		}
		parent.children = append(parent.children, child)
	}
	_, _, faults = jsonToken(b, decoder)
	return parent, faults
}
