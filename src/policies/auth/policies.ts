export { serviceTokenSigner } from './signer.js';
export { authStage } from './stage.js';
