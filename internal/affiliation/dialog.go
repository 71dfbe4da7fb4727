package affiliation

import (
	"strings"
	"unique"

	"github.com/iwfd/iwfd/internal/sipnet"
	"github.com/iwfd/iwfd/internal/store"
)

// packedDialog is a [sipnet.Dialog] in a form that suits hundreds of thousands: the
// collector's work, and with it the cost of each message, grows with their pointers.
// Its strings are lines, which no header value can break. The zero value is no dialog.
type packedDialog struct {
	own    string                // Call-ID, local tag and remote tag
	common unique.Handle[string] // local URI, remote URI, target and routes
	cseq   uint32
}

func pack(d sipnet.Dialog) packedDialog {
	common := append([]string{d.Local.URI, d.Remote.URI, d.Target}, d.Routes...)
	return packedDialog{d.CallID + "\n" + d.Local.Tag + "\n" + d.Remote.Tag, unique.Make(strings.Join(common, "\n")), d.CSeq}
}

func (p packedDialog) unpack() sipnet.Dialog {
	own, common := strings.Split(p.own, "\n"), strings.Split(p.common.Value(), "\n")
	return sipnet.Dialog{
		CallID: own[0], Local: sipnet.Party{URI: common[0], Tag: own[1]}, Remote: sipnet.Party{URI: common[1], Tag: own[2]},
		Target: common[2], Routes: append([]string(nil), common[3:]...), CSeq: p.cseq,
	}
}

// compact frees a dialog from the SIP message that its strings were cut from.
func compact(d *sipnet.Dialog) { *d = pack(*d).unpack() }

func (p packedDialog) exists() bool { return p.own != "" }

func (p packedDialog) callID() string {
	id, _, _ := strings.Cut(p.own, "\n")
	return id
}

// MarshalCBOR stores the dialog unpacked.
func (p packedDialog) MarshalCBOR() ([]byte, error) { return store.Encode(p.unpack()), nil }

func (p *packedDialog) UnmarshalCBOR(stored []byte) error {
	d, err := store.Encoded[sipnet.Dialog](stored).Decode()
	*p = pack(d)
	return err
}

// keepDialog lets a NOTIFY find the record.
func (a *Agent) keepDialog(r *record, d sipnet.Dialog) {
	r.Dialog = pack(d)
	a.dialogs[r.Dialog.callID()] = r // the key, too, lets go of any old string
}

func (a *Agent) forgetDialog(r *record) {
	delete(a.dialogs, r.Dialog.callID())
	r.Dialog = packedDialog{}
}
