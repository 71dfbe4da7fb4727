package affiliation

import (
	"reflect"
	"testing"

	"github.com/iwfd/iwfd/internal/sipnet"
	"github.com/iwfd/iwfd/internal/store"
)

func TestPackedDialogIsStoredAsAPlainOne(t *testing.T) {
	for _, routes := range [][]string{nil, {"<sip:a.example.org;lr>", `"B, b" <sip:b.example.org;lr>`}} {
		want := sipnet.Dialog{
			CallID: "call", Local: sipnet.Party{URI: "sip:pf@example.org", Tag: "near"}, Remote: sipnet.Party{URI: "sip:cf@example.org"},
			Target: "sip:192.0.2.1", Routes: routes, CSeq: 7,
		}
		stored := store.Encode(record{Dialog: pack(want)})
		plain, err := store.Encoded[struct {
			Clients []string      `cbor:"1,keyasint"`
			State   State         `cbor:"2,keyasint"`
			Dialog  sipnet.Dialog `cbor:"3,keyasint"`
		}](stored).Decode()
		if err != nil || !reflect.DeepEqual(plain.Dialog, want) {
			t.Errorf("stored as %+v (%v), want %+v", plain.Dialog, err, want)
		}
		if again, err := stored.Decode(); err != nil || again.Dialog != pack(want) {
			t.Errorf("read back as %+v (%v)", again.Dialog, err)
		}
	}
	if none, err := store.Encode(record{}).Decode(); err != nil || none.Dialog.exists() {
		t.Errorf("no dialog is read back as %+v (%v)", none.Dialog, err)
	}
}
