// The API key. It is kept for this tab and sent as a header, so no other site can use it.

import { byId } from "./dom.js";

const STORED = "wearcast.key";
let asking = null;

export const currentKey = () => sessionStorage.getItem(STORED);

/** Show the sign-in form. Resolves to whether a key was given. */
export function askForKey(...reason) {
  asking ??= new Promise((resolve) => {
    const dialog = byId("sign-in");
    const input = byId("key");
    let given = false;
    byId("sign-in-reason").replaceChildren(...reason);
    byId("sign-in-cancel").onclick = () => dialog.close();
    input.form.onsubmit = (event) => {
      event.preventDefault();
      sessionStorage.setItem(STORED, input.value.trim());
      byId("sign-out").hidden = false;
      given = true;
      dialog.close();
    };
    dialog.onclose = () => {
      input.value = "";
      asking = null;
      resolve(given);
    };
    dialog.showModal();
  });
  return asking;
}

byId("sign-out").hidden = !currentKey();
byId("sign-out").onclick = () => {
  sessionStorage.removeItem(STORED);
  location.reload();
};
