# Build it in a project whose package.json depends on breakwater.
FROM node:24-slim
WORKDIR /app
# The pattern brings the tarball, if breakwater was installed from one in this folder.
COPY package.json package-lock.json *.tgz ./
RUN npm ci --omit=dev
USER 1000
# Not through npm or a shell, so that SIGTERM and SIGHUP reach the gateway.
ENTRYPOINT ["node", "node_modules/breakwater/dist/cli/main.js"]
